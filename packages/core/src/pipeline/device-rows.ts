// What an update has to allow for where the row is only a device's copy of a server's.
import type { Row } from '../adapter/adapter';
import { stateOf } from '../model/instance-state';
import type { FieldPlan, Plan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import type { ParsedInput } from './input';

/** A `replace`, and the update of a loaded instance. */
export function needsDeviceRow(input: ParsedInput): boolean {
  return 'omitted' in input || stateOf(input.source)?.row !== undefined;
}

/** The fields that are null here, and may only be so because the server does not send them. */
export function perhapsUnsent({ stored }: Plan, row: Row): FieldPlan[] {
  return stored.filter(({ access, encryption, column }) => (access?.read ?? encryption) && row[column] === null);
}

/** An edit that lost may have had the same version as the one that won, so the fields that are written are compared too. */
export function hasChangedUnder({ stored }: Plan, { source, values }: ParsedInput, row: Row): boolean {
  const loaded = stateOf(source)?.row;
  return stored.some(
    ({ name, column }) => name in values && loaded?.[column] !== undefined && !deepEqual(loaded[column], row[column]),
  );
}
