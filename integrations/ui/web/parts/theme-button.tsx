import { useSyncExternalStore } from "react";
import { recall, remember } from "../remembered.js";
import { SharedValue, useShared } from "../shared-value.js";
import { IconButton } from "./icon.js";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const chosen = new SharedValue(recall("theme") ?? "system");

function apply(): void {
  document.documentElement.dataset.theme = chosen.value;
}
chosen.subscribe(apply);
apply();

function subscribeToSystem(notify: () => void): () => void {
  systemIsDark.addEventListener("change", notify);
  return () => systemIsDark.removeEventListener("change", notify);
}

/** Switching back to the system's theme follows the system again. */
export function ThemeButton() {
  const system = useSyncExternalStore(subscribeToSystem, () => (systemIsDark.matches ? "dark" : "light"));
  const choice = useShared(chosen);
  const other = (choice === "system" ? system : choice) === "dark" ? "light" : "dark";
  const toggle = (): void => {
    chosen.value = other === system ? "system" : other;
    remember("theme", chosen.value);
  };
  return <IconButton name={other === "dark" ? "moon" : "sun"} label={`Use the ${other} theme`} onClick={toggle} />;
}
