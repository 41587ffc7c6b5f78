import { diagram, schemaSql } from 'decorm/sql';
import { type Command, CONFIG_FLAGS } from '../command';

export const schemaCommand: Command = {
  name: 'schema',
  summary: "Print the SQL that creates the models' tables.",
  flags: CONFIG_FLAGS,
  run: async (session) => ({ text: schemaSql((await session.open({ models: true })).database) }),
};

export const diagramCommand: Command = {
  name: 'diagram',
  summary: 'Print a Mermaid diagram of the models.',
  flags: CONFIG_FLAGS,
  run: async (session) => ({ text: diagram((await session.open({ models: true, url: 'memory:' })).database) }),
};
