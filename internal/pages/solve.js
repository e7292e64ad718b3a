(() => {
  "use strict";
  const status = document.getElementById("status"), task = status.dataset;
  const stop = (text) => { status.className = "notice bad"; status.textContent = text; };

  // Browsers offer crypto.subtle only over HTTPS, so SHA-256 (FIPS 180-4) is written out.
  const primes = [];
  for (let n = 2; primes.length < 64; n++) if (primes.every((p) => n % p)) primes.push(n);
  const fraction = (x) => (x % 1) * 2 ** 32;
  const H = Int32Array.from(primes.slice(0, 8), (p) => fraction(Math.sqrt(p)));
  const K = Int32Array.from(primes, (p) => fraction(Math.cbrt(p)));
  const turn = (x, n) => x >>> n | x << 32 - n;

  // The message is one block: the seed, the number, the padding and the length in bits.
  const w = new Int32Array(64);
  w.set(task.seed.match(/.{8}/g).map((word) => parseInt(word, 16)));
  w[9] = 1 << 31;
  w[15] = 36 * 8;

  function zeroBits(number) {
    w[8] = number;
    for (let i = 16; i < 64; i++) {
      const x = w[i - 15], y = w[i - 2];
      w[i] = w[i - 16] + (turn(x, 7) ^ turn(x, 18) ^ x >>> 3) +
        w[i - 7] + (turn(y, 17) ^ turn(y, 19) ^ y >>> 10);
    }
    let a = H[0], b = H[1], c = H[2], d = H[3], e = H[4], f = H[5], g = H[6], h = H[7];
    for (let i = 0; i < 64; i++) {
      const s = h + (turn(e, 6) ^ turn(e, 11) ^ turn(e, 25)) + (e & f ^ ~e & g) + K[i] + w[i] | 0;
      const t = (turn(a, 2) ^ turn(a, 13) ^ turn(a, 22)) + (a & b ^ a & c ^ b & c) | 0;
      h = g; g = f; f = e; e = d + s | 0; d = c; c = b; b = a; a = s + t | 0;
    }
    return Math.clz32(a + H[0]);
  }

  // A client whose passes are never accepted must not reload for ever.
  function goesInCircles() {
    try {
      const now = Date.now(), before = JSON.parse(sessionStorage.getItem(task.cookie)) || [];
      const recent = before.filter((time) => now - time < 60000), stuck = recent.length >= 5;
      sessionStorage.setItem(task.cookie, JSON.stringify(stuck ? [] : [...recent, now]));
      return stuck;
    } catch {
      return false;
    }
  }

  function finish(number) {
    const cookie = task.cookie + "=" + task.prefix + number;
    document.cookie = cookie + "; Path=/; SameSite=Lax; Max-Age=" + task.maxAge +
      (location.protocol === "https:" ? "; Secure" : "");
    if (!document.cookie.includes(cookie)) stop("Allow cookies for this site, then reload the page.");
    else if (goesInCircles()) stop("The check keeps failing. Your network address may be changing. Reload to try again.");
    else location.reload();
  }

  // Messages let the page draw between batches, and unlike timers keep their pace in a hidden tab.
  const channel = new MessageChannel(), bits = Number(task.bits);
  channel.port1.onmessage = ({data: first}) => {
    const end = first + 50000;
    for (let number = first; number < end; number++) if (zeroBits(number) >= bits) return finish(number);
    channel.port2.postMessage(end);
  };
  channel.port2.postMessage(0);
})();
