import base from '../../jest.config.js';

// Apart from the other tests, since it needs a Docker engine and builds images.
export default {
  ...base.projects[0],
  displayName: 'docker',
  rootDir: '../..',
  testMatch: ['<rootDir>/test/docker/*.test.ts'],
  testTimeout: 900_000,
};
