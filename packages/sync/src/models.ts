import { ModelDefinitionError } from 'decorm';
import { type DatabaseLink, dependentsOf, hostOf, isConcealed, type Plan } from 'decorm/internal';

/** The models of the Databases on one adapter. All that have a table are synced. */
export class Models {
  readonly links = new Set<DatabaseLink>();

  get all(): Plan[] {
    const plans = new Set([...this.links].flatMap((link) => [...link.plans]));
    return [...plans].filter(({ table, options }) => table !== undefined && !options.view);
  }

  /** The outbox may have writes to a table that a later release of the app has no model for. */
  at(table: string): Plan | undefined {
    return this.all.find((plan) => plan.table === table);
  }

  /** The tables of the rows that a delete in this one takes along. */
  cascadesFrom(table: string): (string | undefined)[] {
    const plan = this.at(table);
    const repository =
      plan && [...this.links].find(({ plans }) => plans.has(plan))?.database.repository(plan.modelClass);
    const references = repository ? dependentsOf(hostOf(repository)) : [];
    return references.filter(({ onDelete }) => onDelete === 'cascade').map(({ child }) => child.table);
  }

  check(): void {
    for (const plan of this.all) {
      const problem = this.#problemOf(plan);
      if (problem) throw new ModelDefinitionError(`${plan.name} cannot be synced, since ${problem}`);
    }
  }

  #problemOf(plan: Plan): string | undefined {
    const { keys, version, table = '' } = plan;
    if (keys.length === 0) return 'it has no key. Put @id() on a field.';
    const hidden = [...keys, ...(version ? [version] : [])].find((field) => isConcealed(plan, field));
    if (hidden) return `a server never sends its hidden ${hidden.name}. Show that field.`;
    const first = this.at(table);
    return first === plan ? undefined : `${first?.name} has a table of the same name. List only one of them.`;
  }
}
