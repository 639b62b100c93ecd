import { readFileSync } from 'node:fs';
import { GenericContainer, getContainerRuntimeClient, ImageName } from 'testcontainers';
import { expect, onTestFinished, test } from 'vitest';

/** Not `synod:local`, so that a developer's image of that name is left alone. */
const IMAGE = 'synod:test';

test('the image is small, runs as a user, and holds no development package', { timeout: 900_000 }, async () => {
  // It is built on other base images if the environment names them.
  const bases = Object.entries(process.env).filter(([name]) => /^NODE_(BUILD|RUNTIME)_IMAGE$/.test(name));
  const image = await GenericContainer.fromDockerfile('.')
    .withBuildArgs(Object.fromEntries(bases))
    .build(IMAGE, { deleteOnExit: false });
  const container = await image.withNetworkMode('none').withEntrypoint(['sleep']).withCommand(['600']).start();
  onTestFinished(async () => void (await container.stop()));
  async function inside(...command: string[]) {
    const { exitCode, stdout, output } = await container.exec(command);
    expect(exitCode, output).toBe(0);
    return stdout.trim();
  }
  expect(await inside('node', '--version')).toMatch(/^v24\./);
  expect(await inside('synod', '--version')).toContain(JSON.parse(readFileSync('package.json', 'utf8')).version);
  // Kubernetes can tell that a user is not root only from a number.
  const { image: images } = await getContainerRuntimeClient();
  expect((await images.inspect(ImageName.fromString(IMAGE))).Config.User).toBe('1000:1000');
  expect(Number.parseInt(await inside('du', '-sm', '/opt/synod'), 10)).toBeLessThan(60);
  expect(await inside('ls', '/opt/synod/node_modules')).not.toMatch(/typescript|vitest|testcontainers|@grafana/);
});
