import base from '../../jest.config.js';

// Apart from the other tests, which would compete for the processor while deadlines are checked.
export default {
  ...base.projects[0],
  displayName: 'faults',
  rootDir: '../..',
  testMatch: ['<rootDir>/test/faults/*.test.ts'],
  testTimeout: 1_200_000,
  // A small run mostly waits for faults to pass. A large run takes the whole processor for each deployment.
  maxWorkers: Number(process.env.FAULT_JOBS) > 10_000 ? 1 : 2,
  reporters: ['default', '<rootDir>/test/faults/table.js'],
};
