// The types of what `script.wit` gives to javascript.js. Only the type checker reads this file.
declare module "flow:script/host@1.0.0" {
  const host: {
    print(job: number, text: string): void;
    random(job: number, size: number): Uint8Array;
  };
  export default host;
}
