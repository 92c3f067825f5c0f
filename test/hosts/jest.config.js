import base from '../../jest.config.js';

// Apart from the other tests, since run.js must first install the hosts and cut off the network.
export default {
  ...base.projects[0],
  displayName: 'hosts',
  rootDir: '../..',
  testMatch: ['<rootDir>/test/hosts/*.test.ts'],
  modulePathIgnorePatterns: ['<rootDir>/test/hosts/node_modules'],
  testTimeout: 120_000,
};
