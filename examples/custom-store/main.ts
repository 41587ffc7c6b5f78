import { generated, id, Model, model, required, trim, version } from 'decorm';
import { MapStore } from './map-store';

@model()
class Todo extends Model {
  @id() @generated('increment') id!: number;
  @required() @trim() title!: string;
  @version() version!: number;
}

async function main(): Promise<void> {
  const todos = new MapStore(Todo);
  const outcomeOf = (call: Promise<unknown>): Promise<string> => call.then(String, (error: Error) => error.name);

  const todo = await todos.create({ title: '  Water the plants ' });
  console.log('cleaned and versioned:', String(todo));
  console.log('without a title:', await outcomeOf(todos.create({})));

  const edits = ['Water the cactus', 'Water the fern'].map((title) => outcomeOf(todos.update({ ...todo, title })));
  console.log('two edits at once:', (await Promise.all(edits)).join(', '));

  console.log(
    'a batch with a taken id:',
    await outcomeOf(
      todos.createAll([
        { id: 2, title: 'New' },
        { id: 1, title: 'Taken' },
      ]),
    ),
  );
  console.log('its first row:', await outcomeOf(todos.read(2)));
}

void main();
