import { conformanceCases } from 'decorm/testing';
import { emptyAdapter } from '../../../test/support/backends';

for (const { name, run } of conformanceCases({ adapter: emptyAdapter.sqlite })) test(name, run);
