// Appends each job to a list.
const settings = require("fs").readFileSync(process.env.SETTINGS, "utf8");
const client = new Function("require", settings + "return client;")(require);

(async () => {
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    console.log(await client.rPush(...line.split(" ")).then(() => "ok", String));
  }
})();
