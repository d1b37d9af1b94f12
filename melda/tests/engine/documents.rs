//! What goes in comes out: numbers, strings, bad JSON, and the ids of commits.

use melda::{DocumentName, ErrorKind, Json, Options, Replica};
use serde_json::json;

use crate::support::*;

const NUMBERS: &str = r#"{"a♭":[18446744073709551617,{"_id":1E400,"n":0.1000000000000000055}],"b":[1.0,1,-0,-0.0]}"#;

#[test]
fn numbers_that_enter_as_text_keep_their_exact_value() {
    assert_eq!(Peer::holding(&exact(NUMBERS)).reopen().read_json().unwrap().to_string(), NUMBERS);
}

#[test]
fn a_number_that_a_value_rounds_survives_a_save_of_that_value() {
    let mut peer = Peer::holding(&exact(NUMBERS));
    let mut document = peer.value();
    peer.update(&document).unwrap();
    assert!(!peer.has_staged());
    document["a♭"].as_array_mut().unwrap().reverse();
    document["b"].as_array_mut().unwrap().push(json!(2));
    peer.update(&document).unwrap();
    let expected = r#"{"a♭":[{"_id":1E400,"n":0.1000000000000000055},18446744073709551617],"b":[1.0,1,-0,-0.0,2]}"#;
    assert_eq!(peer.read_json().unwrap().to_string(), expected);
}

#[test]
fn exact_json_can_change_a_number_to_its_rounded_value() {
    Peer::holding(&exact("[0.1000000000000000055]")).save(&exact("[0.1]"));
}

#[test]
fn strings_and_keys_may_hold_anything() {
    let text = "\0\u{1b}[2J\"\\/~♭√\u{7f}\u{9b}\u{feff}🎼";
    let peer = Peer::holding(&json!({text: text, format!("{text}♭"): [{"_id": text}, text], "": {"": ""}}));
    let printed = peer.read_json().unwrap().to_string();
    assert!(!printed.contains(char::is_control));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&printed).unwrap(), peer.value());
}

#[test]
fn invalid_json_gets_its_cause_line_and_column() {
    let cases = [
        ("", "line 1, column 1: the input is empty"),
        ("{\r\n\"a\": 1,\r\n}", "line 2, column 7: JSON allows no trailing comma"),
        ("[1, // one\n2]", "line 1, column 5: JSON allows no comments"),
        ("[\"é\", NaN]", "line 1, column 7: JSON has no NaN"),
        ("```json\n{}\n```", "line 1, column 1: this is a Markdown code fence"),
        ("{}\n{}", "line 2, column 1: a second value follows the first, as in JSON Lines"),
        ("{\"a\": [1", "line 1, column 9: the input ends before"),
        ("[01]", "line 1, column 2: this is not a JSON number"),
        ("\"\\ud800\"", "line 1, column 2: this \\u escape is half"),
    ];
    for (text, start) in cases {
        let error = text.parse::<Json>().unwrap_err();
        assert!(error.kind() == ErrorKind::Json && error.to_string().starts_with(start), "{text:?}: {error}");
    }
}

#[test]
fn a_repeated_key_is_reported_and_its_last_value_counts() {
    let (json, repeats) = Json::from_bytes(b"\xef\xbb\xbf{\"a\": 1,\n \"a\": 2}").unwrap();
    assert_eq!((json, &*repeats[0].key, repeats[0].line, repeats[0].column), (exact(r#"{"a":2}"#), "a", 2, 2));
}

#[test]
fn a_repeated_id_gets_both_paths_and_nothing_is_saved() {
    let mut peer = Peer::holding(&outline("a(b)"));
    for (document, paths) in [
        ("a(b) b", "/in♭/0/in♭/0 and /in♭/1"),
        ("c(d(c))", "/in♭/0 and /in♭/0/in♭/0/in♭/0"),
        ("a a", "/in♭/0 and /in♭/1"),
    ] {
        let error = peer.update(&outline(document)).unwrap_err();
        assert!(error.kind() == ErrorKind::DuplicateId && error.to_string().contains(paths), "{error}");
    }
    assert!(!peer.has_staged());
    peer.save(&json!({"plain": [{"_id": 1}, {"_id": 1}], "_id": 1, "a♭": {"_id": 1}}));
}

#[test]
fn a_value_that_is_not_json_is_refused() {
    assert_eq!(Peer::new().update(&[f64::NAN]).unwrap_err().kind(), ErrorKind::Json);
}

/// These ids are part of format 1. They are the same with any feature of `serde_json`.
#[test]
fn commit_ids_depend_on_nothing_but_the_changes() {
    let mut peer = Peer::new();
    let first = peer.save(&json!({"z": 1.5e300, "a♭": [{"_id": 2, "y": 0.1, "b": [-7]}, "s", {"k": 1e-7}], "m♭": {}}));
    let second = peer.apply(json!([{"op": "move", "from": "/a♭/0", "path": "/m♭/x♭"}, {"op": "remove", "path": "/z"}]));
    let from_text = r#"{"m♭": {}, "a♭": [{"b": [-7], "y": 1E-1, "_id": 2}, "s", {"k": 0.00000010}], "z": 15e299}"#;
    assert_eq!(Peer::new().save(&exact(from_text)), first);
    assert_eq!(
        [first.to_string(), second.to_string()],
        ["2f1a5e1b30495b35fe78784bdcbb5d638ec6d3bf", "650f703184c4027433f8950650d65e5a66b6489a"]
    );
}

#[test]
fn documents_in_one_store_are_apart() {
    let main = Peer::holding(&json!(1));
    let name: DocumentName = "notes".parse().unwrap();
    let mut notes = Peer::with(&Options::new().document(name.clone()), main.store.clone());
    assert_eq!(notes.read().unwrap_err().kind(), ErrorKind::NoContent);
    notes.save(&json!(2));
    assert_eq!(main.reopen().value(), json!(1));
    assert_eq!(now(melda::documents(main.store)).unwrap(), [DocumentName::default(), name]);
    assert!("My Notes!".parse::<DocumentName>().unwrap_err().to_string().ends_with("try \"my-notes\""));
}

#[tokio::test]
async fn a_replica_and_its_futures_can_be_spawned() {
    let task = tokio::spawn(async {
        let store = melda_memory::Memory::new();
        let (mut one, mut other) =
            (Replica::open(store.clone()).await?, Replica::open(melda_memory::Memory::new()).await?);
        let version = one.update_from(&one.version(), &outline("a")).await?;
        one.commit("").await?;
        one.refresh().await?;
        one.compact().await?;
        other.meld(&one).await?;
        other.log().await?;
        other.revisions(&exact("\"a\"")).await?;
        melda::meld(store.clone(), melda_memory::Memory::new()).await?;
        melda::Verify::new().run(store.clone()).await?;
        melda::status(store).await?;
        other.read_at(&version).await
    });
    assert_eq!(task.await.unwrap().unwrap(), Json::new(&outline("a")).unwrap());
}
