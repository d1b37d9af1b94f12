//! Public test suites for JSON and JSON Patch, from the folder that `MELDA_SHARED` names.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::Sandbox;

fn files(folder: &str) -> Vec<PathBuf> {
    let shared = PathBuf::from(std::env::var_os("MELDA_SHARED").expect("MELDA_SHARED names the folder with data/"));
    let paths = fs::read_dir(shared.join("data").join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = paths.filter(|path| path.extension().is_some_and(|extension| extension == "json")).collect();
    assert!(!files.is_empty(), "{folder} has no JSON files");
    files
}

#[test]
#[ignore = "needs MELDA_SHARED"]
fn every_accepted_json_text_comes_back_equal() {
    for file in files("json-accept") {
        let (sandbox, text) = (Sandbox::new(), fs::read(&file).unwrap());
        sandbox.write("in.json", &text);
        sandbox.ok("melda update a in.json; melda init b --track-all; melda update b in.json");
        let expected: Value = serde_json::from_slice(&text).unwrap();
        assert_eq!([sandbox.read("a"), sandbox.read("b")], [expected.clone(), expected], "{}", file.display());
    }
}

fn assert_patch_cases(settings: &str) {
    let suites = files("json-patch").into_iter().map(|file| fs::read(file).unwrap());
    let cases = suites.flat_map(|suite| serde_json::from_slice::<Vec<Value>>(&suite).unwrap());
    let cases: Vec<_> = cases.filter(|case| case["disabled"] != true && case.get("patch").is_some()).collect();
    assert!(cases.len() > 100, "{} cases", cases.len());
    for case in cases {
        let sandbox = Sandbox::new();
        sandbox.write("document.json", case["doc"].to_string());
        sandbox.write("patch.json", case["patch"].to_string());
        sandbox.ok(&format!("melda init a {settings}; melda update a document.json"));
        let run = sandbox.run("melda patch a patch.json");
        assert_eq!(run.code, Some(case.get("error").is_some().into()), "{case}: {run:#?}");
        assert_eq!(&sandbox.read("a"), case.get("expected").unwrap_or(&case["doc"]), "{case}");
    }
}

#[test]
#[ignore = "needs MELDA_SHARED"]
fn every_patch_case_gives_its_result() {
    assert_patch_cases("");
}

#[test]
#[ignore = "needs MELDA_SHARED"]
fn every_patch_case_gives_its_result_with_every_key_tracked() {
    assert_patch_cases("--track-all");
}
