//! Headless Chromium, through WebDriver.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::{Program, attempt, eventually, json};

pub struct Browser {
    session: String,
    _driver: Program,
}

fn call(method: &str, url: &str, body: &Value) -> Result<Value, String> {
    let args = ["-sS", "--noproxy", "*", "--max-time", "120", "-X", method, "--json", "@-", url];
    let value = json(&attempt("curl", &args, &body.to_string())?)["value"].take();
    if value.get("error").is_some() { Err(value["message"].to_string()) } else { Ok(value) }
}

impl Browser {
    pub const TAB: &str = "\u{e004}";
    pub const ENTER: &str = "\u{e007}";
    pub const CONTROL: &str = "\u{e009}";
    pub const RIGHT: &str = "\u{e014}";

    /// It finds no host but this one.
    pub fn start() -> Self {
        let driver = Program::start(Command::new("chromedriver").arg("--port=0"));
        let url = format!("http://127.0.0.1:{}/session", driver.after("successfully on port ").trim_end_matches('.'));
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
            --disable-component-update --disable-sync --no-proxy-server --hide-scrollbars --window-size=1500,1000";
        let is_root = std::fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0);
        let more = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
            .into_iter()
            .chain(is_root.then_some("--no-sandbox"));
        let args: Vec<&str> = flags.split_whitespace().chain(more).collect();
        let wanted = json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let session = call("POST", &url, &json!({"capabilities": {"alwaysMatch": wanted}})).expect("a browser");
        Self { session: format!("{url}/{}", session["sessionId"].as_str().unwrap_or_default()), _driver: driver }
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        call("POST", &format!("{}/{path}", self.session), &body).unwrap_or_else(|failure| panic!("{path}: {failure}"))
    }

    pub fn open(&self, url: &str) {
        self.post("url", json!({"url": url}));
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// Of all elements that match, with single spaces.
    pub fn text(&self, selector: &str) -> String {
        let all = self
            .evaluate(&format!("[...document.querySelectorAll({})].map(e => e.innerText).join(' ')", json!(selector)));
        all.as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub fn expect(&self, selector: &str, words: &str) {
        eventually(&format!("{words:?} in {selector}"), || {
            Some(self.text(selector)).filter(|text| !text.contains(words)).map_or(Ok(()), Err)
        });
    }

    /// Holds the keys down together.
    pub fn press(&self, keys: &[&str]) {
        let strokes = |kind| keys.iter().map(move |key| json!({"type": kind, "value": key}));
        let actions: Vec<_> = strokes("keyDown").chain(strokes("keyUp").rev()).collect();
        self.post("actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": actions}]}));
    }

    /// Presses Tab until an element that matches has the focus.
    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        let has_focus = || self.evaluate(&format!("document.activeElement.matches({})", json!(selector))) == true;
        for presses in (0..).take_while(|_| !has_focus()) {
            assert!(presses < 200, "no key reaches {selector}");
            self.press(&[Self::TAB]);
        }
    }

    /// Replaces the text of the field that has the focus.
    pub fn fill(&self, text: &str) {
        self.press(&[Self::CONTROL, "a"]);
        self.post("goog/cdp/execute", json!({"cmd": "Input.insertText", "params": {"text": text}}));
    }

    /// What scripts have thrown, and what could not be loaded, since the last call.
    pub fn errors(&self) -> Vec<String> {
        let log = self.post("se/log", json!({"type": "browser"}));
        log.as_array().into_iter().flatten().map(|entry| entry["message"].to_string()).collect()
    }

    /// Of the whole page, into the folder `$TAILRACE_SCREENSHOTS`, if that is set.
    pub fn screenshot(&self, name: &str) {
        let Ok(folder) = std::env::var("TAILRACE_SCREENSHOTS") else { return };
        let clip = self.evaluate("({x: 0, y: 0, width: innerWidth, height: document.body.scrollHeight, scale: 1})");
        let params = json!({"captureBeyondViewport": true, "clip": clip});
        let picture = self.post("goog/cdp/execute", json!({"cmd": "Page.captureScreenshot", "params": params}));
        let (file, data) = (format!("{folder}/{name}.png"), picture["data"].as_str().unwrap_or_default());
        attempt("sh", &["-c", r#"base64 -d >"$0""#, &file], data).expect("a folder for screenshots");
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = call("DELETE", &self.session, &json!({}));
    }
}
