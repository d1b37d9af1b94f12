//! A merge changes no more of the file's text than it must.

use fastrand::Rng;
use melda::Json;
use melda_adapter::text::Encoding;
use serde::Serialize;
use serde_json::ser::PrettyFormatter;
use serde_json::{Value, json};

use crate::Desk;

async fn rewritten(text: &str, document: impl Serialize) -> String {
    let desk = Desk::with(text).await;
    desk.other_saves(&document).await;
    desk.sync().await.unwrap();
    assert_eq!(desk.text().parse::<Json>().unwrap(), Json::new(&document).unwrap());
    desk.text()
}

/// Asserts that the document of `after`, written over `before`, gives just that text.
async fn becomes(before: &str, after: &str) {
    assert_eq!(rewritten(before, after.parse::<Json>().unwrap()).await, after);
}

#[tokio::test]
async fn unchanged_values_keep_their_order_spacing_and_spelling() {
    let text = " {\"z\" : 1.50,\n\n   \"\\u0061\":[1E2 , \"\\/\", 18446744073709551617,  7],\"m\": { }\t}\n\n";
    becomes(text, &text.replace("  7", "  8")).await;
}

#[tokio::test]
async fn indentation_line_ends_and_the_final_newline_are_kept() {
    let before = "{\n>\"b\": [],\n>\"a\": 1\n}";
    let after = "{\n>\"b\": [\n>>{\n>>>\"x\": [\n>>>>1\n>>>]\n>>}\n>],\n>\"a\": 1,\n>\"c\": 2\n}";
    for unit in ["\t", " ", "    ", ""] {
        for (line_end, last) in [("\n", "\n"), ("\r\n", ""), ("\r", "\n")] {
            let style = |text: &str| (text.to_owned() + last).replace('>', unit).replace('\n', line_end);
            becomes(&style(before), &style(after)).await;
        }
    }
}

#[tokio::test]
async fn a_file_on_one_line_stays_on_one_line() {
    becomes(r#"{"b":[],"a":1}"#, r#"{"b":[{"x":1,"y":[1,2]}],"a":1}"#).await;
    becomes(r#"{"b": 1}"#, r#"{"b": {"x": 1, "y": 2}}"#).await;
}

#[tokio::test]
async fn a_moved_object_keeps_its_text_at_its_new_depth() {
    let before = r#"{
  "todo♭": [
    {
      "z": 1.0e0,

      "_id": 1
    },
    {"_id": 2}
  ],
  "done♭": null
}"#;
    let after = r#"{
  "todo♭": [
    {"_id": 2}
  ],
  "done♭": {
    "z": 1.0e0,

    "_id": 1
  }
}"#;
    becomes(before, after).await;
}

#[tokio::test]
async fn a_new_object_follows_its_neighbours_or_others_of_its_kind() {
    let before = "{\n  \"a♭\": [\n    { \"title\": \"x\", \"_id\": 1 }\n  ],\n  \"b♭\": []\n}";
    becomes(before, &before.replace("1 }", "1 },\n    { \"title\": \"y\", \"_id\": 2, \"due\": 3 }")).await;
    becomes(before, &before.replace("[]", "[\n    { \"title\": \"y\", \"_id\": 2 }\n  ]")).await;
}

#[tokio::test]
async fn sorted_keys_stay_sorted_and_escaped_text_stays_ascii() {
    becomes(r#"{"a": "\u00e9", "c": 1}"#, r#"{"a": "\u00e9", "b\u266d": "\ud83c\udfbc", "c": 1}"#).await;
}

#[tokio::test]
async fn a_repeated_key_is_reported_and_its_last_value_is_kept() {
    let desk = Desk::new();
    desk.write(r#"{"a": {"x": [1]}, "b": 1, "a": {"x": 2}}"#);
    assert_eq!(desk.sync().await.unwrap().repeated_keys[0].key, "a");
    desk.other_saves(json!({"a": {"x": 3}, "b": 1})).await;
    assert!(desk.sync().await.unwrap().repeated_keys.is_empty());
    assert_eq!(desk.text(), r#"{ "b": 1, "a": {"x": 3}}"#);
}

#[tokio::test]
async fn the_encoding_is_kept() {
    let utf16 = [false, true].map(|big_endian| [false, true].map(|bom| Encoding::Utf16 { big_endian, bom }));
    for encoding in [Encoding::Utf8Bom].into_iter().chain(utf16.concat()) {
        let desk = Desk::with(encoding.encode("{\"é\": 1}\r\n")).await;
        desk.other_saves(json!({"é": "🎼"})).await;
        desk.sync().await.unwrap();
        assert_eq!(std::fs::read(&desk.file).unwrap(), encoding.encode("{\"é\": \"🎼\"}\r\n"));
    }
}

#[tokio::test]
async fn the_deepest_document_is_rewritten() {
    let deep = |inner: &str| format!("{}{inner}{}", "[".repeat(1000), "]".repeat(1000));
    becomes(&deep("1"), &deep("2")).await;
    assert!(rewritten("[]", deep("1").parse::<Json>().unwrap()).await.len() < 1 << 20);
}

fn grow(rng: &mut Rng, depth: u8) -> Value {
    match rng.u8(..if depth == 0 { 2 } else { 6 }) {
        0 => json!(rng.u8(..4)),
        1 => json!(rng.choice(["", "é,]\\", "\"\n"])),
        2 | 3 => (0..rng.u8(..4)).map(|_| grow(rng, depth - 1)).collect(),
        _ => (0..rng.u8(..4)).map(|_| (rng.choice(["_id", "a", "b\"", ""]).unwrap(), grow(rng, depth - 1))).collect(),
    }
}

#[tokio::test]
async fn random_documents_are_rewritten_exactly_from_any_spacing() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let (old, new) = (json!({"k": grow(rng, 4)}), json!({"k": grow(rng, 4), "l": grow(rng, 2)}));
        let ragged = format!("{old:#}").lines().fold(String::new(), |text, line| {
            text + rng.choice(["", " ", "\n", "\r\n\t", "\n\n  ", "\r"]).unwrap() + line.trim()
        });
        rewritten(&ragged, &new).await;
        let tabbed = |value: &Value| {
            let mut out = serde_json::Serializer::with_formatter(Vec::new(), PrettyFormatter::with_indent(b"\t"));
            Json::new(value).unwrap().serialize(&mut out).unwrap();
            String::from_utf8(out.into_inner()).unwrap()
        };
        assert_eq!(rewritten(&tabbed(&old), &new).await, tabbed(&new), "seed {seed}");
    }
}
