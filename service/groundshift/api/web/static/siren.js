// The alarm's sound and notification. The tone loops by itself, as a hidden tab's timers crawl.

const TONES_HZ = [880, 660, 880, 660];
const TONE_S = 0.25;
const LOOP_S = 2;

const audio = new AudioContext();
let playing = null;

// A browser plays nothing until the page has been touched, unless the site is allowed to.
for (const gesture of ["pointerdown", "click", "keydown"]) addEventListener(gesture, () => audio.resume(), true);

export const soundIsBlocked = () => audio.state !== "running";

function tones() {
  const buffer = audio.createBuffer(1, LOOP_S * audio.sampleRate, audio.sampleRate);
  const samples = buffer.getChannelData(0);
  for (let i = 0; i < TONES_HZ.length * TONE_S * audio.sampleRate; i++) {
    const turns = i / audio.sampleRate / TONE_S;
    const swell = Math.min(1, 8 * Math.sin(Math.PI * (turns % 1))); // no click between tones
    samples[i] = 0.6 * swell * Math.sin((2 * Math.PI * TONES_HZ[Math.floor(turns)] * i) / audio.sampleRate);
  }
  return buffer;
}

function play(loop) {
  const source = new AudioBufferSourceNode(audio, { buffer: tones(), loop });
  source.connect(audio.destination);
  source.start();
  return source;
}

export function setSiren(on) {
  if (on && !playing) playing = play(true);
  if (!on && playing) {
    playing.stop();
    playing = null;
  }
}

export const soundOnce = () => void play(false);

/** "granted", "denied", "default", or "unavailable" on plain http beyond this machine. */
export const notificationRight = () =>
  isSecureContext && "Notification" in window ? Notification.permission : "unavailable";

export const askToNotify = () => Notification.requestPermission();

/** One with the same tag replaces it, so several tabs show one. */
export function notify(title, body, tag, href) {
  if (notificationRight() !== "granted") return;
  try {
    const notification = new Notification(title, { body, tag, renotify: true, requireInteraction: true });
    notification.onclick = () => {
      focus();
      if (href) location.hash = href;
      notification.close();
    };
  } catch {
    // Phones allow them only from a service worker. The sound and the bar remain.
  }
}
