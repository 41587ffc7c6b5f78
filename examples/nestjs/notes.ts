import { Controller, Delete, Get, Module, Param, ParseIntPipe, Patch, Post, UseGuards } from '@nestjs/common';
import type { Repository } from 'decorm';
import { DecormModule, InjectRepository } from 'decorm/nestjs';
import { AccountsModule, SignedIn } from './accounts';
import { BodyOf } from './body';
import { Note } from './models';

// No method asks whose note it is: the model's access rule does.
@Controller('notes')
@UseGuards(SignedIn)
class NotesController {
  constructor(@InjectRepository(Note) private readonly notes: Repository<Note>) {}

  @Get()
  list(): Promise<Note[]> {
    return this.notes.find();
  }

  @Get(':id')
  read(@Param('id', ParseIntPipe) id: number): Promise<Note> {
    return this.notes.read(id);
  }

  // The key is a declared field and so passes the whitelist. Naming what a caller may set keeps it out of the write.
  @Post()
  create(@BodyOf(Note) { title, dueAt }: Note): Promise<Note> {
    return this.notes.create({ title, dueAt });
  }

  // A version is only ever compared: a stale one is a 409.
  @Patch(':id')
  patch(
    @Param('id', ParseIntPipe) id: number,
    @BodyOf(Note, { skipUndefinedProperties: true }) { title, dueAt, version }: Partial<Note>,
  ): Promise<Note> {
    return this.notes.patch(id, { title, dueAt, version });
  }

  @Delete(':id')
  delete(@Param('id', ParseIntPipe) id: number): Promise<Note> {
    return this.notes.delete(id);
  }
}

@Module({ imports: [AccountsModule, DecormModule.forFeature([Note])], controllers: [NotesController] })
export class NotesModule {}
