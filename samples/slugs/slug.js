/**
 * Gives a post's id and its path. A draft gives nothing.
 * @param {{ id: number | bigint, title: string, draft?: boolean }} post
 */
export function slug(post) {
  if (post.draft) return undefined;
  const plain = post.title.normalize("NFD").replace(/\p{Mark}/gu, "");
  const words = plain.toLowerCase().match(/[a-z0-9]+/g);
  if (words === null) throw new Error("the title has no letters or digits");
  // An id beyond 2^53 arrives as a BigInt, so all its digits are kept.
  return { id: post.id, path: `/${words.join("-")}-${post.id.toString(36)}` };
}
