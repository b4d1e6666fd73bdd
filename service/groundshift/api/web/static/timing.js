// Repeated work that ends with its view.

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Run `work` now and then again after each pause, so that runs never overlap. */
export async function repeat(signal, pauseMs, work) {
  while (!signal?.aborted) {
    try {
      await work();
    } catch (error) {
      reportError(error); // a wall display must carry on
    }
    await pause(pauseMs);
  }
}
