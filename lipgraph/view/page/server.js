// The requests. Each rejects with an Error whose message is for the user.

async function ask(route, body, signal) {
  const options = body ? { method: "POST", body: JSON.stringify(body), signal } : {};
  const response = await fetch(route, options).catch((error) => {
    throw signal?.aborted ? error : new Error("lipgraph view has stopped. Start it again to go on.");
  });
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export const fetchStart = async () => (await ask("start")).json();

export const fetchReview = async (edited) => (await ask("check", { edited })).json();

function interleaved(planes, { width, height, bands, opaque }) {
  const [image, count] = [new ImageData(width, height), width * height];
  const [green, blue, alpha] = bands === 1 ? [0, 0, count] : [count, 2 * count, 3 * count];
  const { data } = image;
  for (let index = 0; index < count; index++) {
    data[4 * index] = planes[index];
    data[4 * index + 1] = planes[green + index];
    data[4 * index + 2] = planes[blue + index];
    data[4 * index + 3] = opaque ? 255 : planes[alpha + index];
  }
  return image;
}

/** The layout is that of `packed` in display.py. */
export async function fetchFrame(order, signal) {
  const bytes = await (await ask("frame", order, signal)).arrayBuffer();
  const end = 4 + new DataView(bytes).getUint32(0, true);
  const facts = JSON.parse(new TextDecoder().decode(bytes.slice(4, end)));
  return { ...facts, bitmap: await createImageBitmap(interleaved(new Uint8Array(bytes, end), facts)) };
}
