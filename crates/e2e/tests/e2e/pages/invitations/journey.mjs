// An owner invites a customer to repair a failing endpoint, and the customer does, by keyboard.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import { run, signIn, tabTo } from "../harness.mjs";

function mailedLink({ mails, email }) {
  const lines = readFileSync(mails, "utf8").split("\n");
  const mail = JSON.parse(lines.find((line) => line.includes(email)));
  return mail.text.match(/http\S+\/invite\/\S+/)[0];
}

await run(async ({ page: owner, input, newPage }) => {
  await signIn(owner);
  await owner.getByRole("link", { name: "Invitations" }).click();
  await owner.getByRole("link", { name: "New invitation" }).click();
  await owner.getByLabel("Pipe", { exact: true }).selectOption({ label: "globex" });
  await owner.getByRole("button", { name: "Continue" }).click();
  await owner.getByLabel("Purpose").selectOption({ label: "Repair Orders" });
  assert(await owner.getByText("Prefilled values").isHidden());
  await owner.getByLabel("Message").fill(input.markup);
  await owner.getByLabel("Email addresses").fill(input.email);
  await owner.getByRole("button", { name: "Create invitation" }).click();
  await owner.getByText(`Mailed to ${input.email}`).waitFor();
  await owner.getByRole("link", { name: "Follow this invitation" }).click();

  const customer = await newPage({ viewport: { width: 390, height: 800 } });
  await customer.goto(mailedLink(input));
  await customer.getByRole("heading", { name: "Update your endpoint" }).waitFor();
  await customer.getByText(input.markup).waitFor();
  assert(await customer.getByLabel("Client secret").isHidden());
  const enterToken = async (token) => {
    await tabTo(customer, customer.getByLabel("Token", { exact: true }));
    await customer.keyboard.type(token);
    await customer.keyboard.press("Enter");
  };
  await enterToken("mistyped");
  await customer.getByRole("alert").getByText("The test failed").waitFor();
  await enterToken("renewed");
  await customer.waitForURL(/\/portal\//);
  await customer.getByText("Orders").first().waitFor();

  await owner.getByRole("row", { name: "redeemed" }).getByText(input.email).waitFor();
  await owner.getByRole("button", { name: "Revoke" }).click();
  await owner.getByText("Revoked.").waitFor();
  // In a new tab, since a reload of the open page at times gives Playwright no response.
  const tab = await customer.context().newPage();
  assert.equal((await tab.goto(customer.url())).status(), 401);
});
