//! Checks that no crate has a cycle among its top-level modules, using the `crate::` and `super::` paths outside its
//! tests.
//!
//! The items defined in `lib.rs` or `main.rs` count as one more module. A re-exported item belongs to the module that
//! defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::support::*;

const ROOT: &str = "(root)";

fn tokens(stream: TokenStream) -> Vec<TokenTree> {
    stream.into_iter().collect()
}

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

fn in_braces(token: Option<&TokenTree>) -> Option<Vec<TokenTree>> {
    match token {
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => Some(tokens(group.stream())),
        _ => None,
    }
}

/// Returns the tokens after a leading `word::`, or `None` if `code` does not start with that.
fn after_segment<'a>(code: &'a [TokenTree], word: &str) -> Option<&'a [TokenTree]> {
    let is_segment = is(code.first(), word) && is(code.get(1), ":") && is(code.get(2), ":");
    is_segment.then(|| &code[3..])
}

/// Returns the tokens after the first item in `code`.
fn after_item(code: &[TokenTree]) -> &[TokenTree] {
    let last = code.iter().position(|token| is(Some(token), ";") || in_braces(Some(token)).is_some());
    last.map_or(&[], |last| &code[last + 1..])
}

fn starts_with_cfg_test(code: &[TokenTree]) -> bool {
    is(code.first(), "#")
        && code.get(1).is_some_and(|attribute| attribute.to_string().replace(' ', "") == "[cfg(test)]")
}

fn words(code: &[TokenTree]) -> Vec<String> {
    let words_of = |token: &TokenTree| match token {
        TokenTree::Group(group) => words(&tokens(group.stream())),
        TokenTree::Ident(word) => vec![word.to_string()],
        _ => Vec::new(),
    };
    code.iter().flat_map(words_of).collect()
}

/// Returns the names in the crate root that `path` refers to, when it appears in a module `depth` levels below the
/// root.
fn names_in_root(path: &[TokenTree], depth: usize) -> Vec<String> {
    if let Some(rest) = after_segment(path, "crate") {
        return names_in_root(rest, 0);
    }
    if let Some(rest) = after_segment(path, "super") {
        return names_in_root(rest, depth.saturating_sub(1));
    }
    match in_braces(path.first()) {
        Some(list) => list.split(|token| is(Some(token), ",")).flat_map(|path| names_in_root(path, depth)).collect(),
        None if depth == 0 => path.first().map(ToString::to_string).into_iter().collect(),
        None => Vec::new(),
    }
}

#[derive(Default)]
struct Crate {
    /// For each top-level module, the names in the crate root that the module uses.
    uses: BTreeMap<String, BTreeSet<String>>,
    /// For each name that the crate root re-exports, the module that it comes from.
    exports: BTreeMap<String, String>,
}

impl Crate {
    fn read(root_file: &Path) -> Self {
        let mut found = Self::default();
        found.read_file(root_file, root_file.parent().unwrap(), &[]);
        found
    }

    /// Scans `file` as the source of `module`. `folder` holds the files of its submodules.
    fn read_file(&mut self, file: &Path, folder: &Path, module: &[String]) {
        let source = fs::read_to_string(file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        self.read_code(&tokens(source.parse().unwrap()), folder, module);
    }

    fn read_code(&mut self, mut code: &[TokenTree], folder: &Path, module: &[String]) {
        while let [first, rest @ ..] = code {
            if starts_with_cfg_test(code) {
                code = after_item(code);
            } else if is(Some(first), "mod") {
                self.read_module(rest, folder, module);
                code = after_item(code);
            } else if module.is_empty() && is(Some(first), "use") {
                let end = rest.iter().position(|token| is(Some(token), ";")).unwrap();
                self.add_exports(&rest[..end]);
                code = &rest[end..];
            } else {
                self.add_uses(code, module);
                if let TokenTree::Group(group) = first {
                    self.read_code(&tokens(group.stream()), folder, module);
                }
                code = rest;
            }
        }
    }

    /// Scans a module declaration. `code` starts after the keyword `mod`.
    fn read_module(&mut self, code: &[TokenTree], folder: &Path, parent: &[String]) {
        let name = code[0].to_string();
        let own_folder = folder.join(&name);
        let module = [parent, &[name]].concat();
        self.uses.entry(module[0].clone()).or_default();
        if let Some(body) = in_braces(code.get(1)) {
            return self.read_code(&body, &own_folder, &module);
        }
        let beside = own_folder.with_extension("rs");
        let file = if beside.exists() { beside } else { own_folder.join("mod.rs") };
        self.read_file(&file, &own_folder, &module);
    }

    fn add_exports(&mut self, path: &[TokenTree]) {
        let path = words(after_segment(path, "crate").unwrap_or(path));
        let Some((source, names)) = path.split_first() else { return };
        self.exports.extend(names.iter().map(|name| (name.clone(), source.clone())));
    }

    /// If `code` starts with a path, records the names in the crate root that the path refers to.
    fn add_uses(&mut self, code: &[TokenTree], module: &[String]) {
        let starts_path = ["crate", "super"].iter().any(|word| after_segment(code, word).is_some());
        let (user, names) = match module.first() {
            // The crate root refers to its own names without a prefix.
            None if matches!(code[0], TokenTree::Ident(_)) => (ROOT, vec![code[0].to_string()]),
            Some(top) if starts_path => (top.as_str(), names_in_root(code, module.len())),
            _ => return,
        };
        self.uses.entry(user.to_owned()).or_default().extend(names);
    }

    /// Returns the top-level module that defines `name`, a name in the crate root, or `None` if it comes from another
    /// crate.
    fn owner<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        match self.exports.get(name) {
            _ if self.uses.contains_key(name) => Some(name),
            Some(source) => self.uses.contains_key(source).then_some(source),
            None => Some(ROOT),
        }
    }

    /// Searches depth-first from the last module of `trail`, and returns the first cycle found, as `a -> b -> a`.
    /// `cleared` collects the modules that lead to no cycle.
    fn cycle_from<'a>(&'a self, trail: &[&'a str], cleared: &mut BTreeSet<&'a str>) -> Option<String> {
        let module = trail[trail.len() - 1];
        let used = self.uses.get(module).into_iter().flatten().filter_map(|name| self.owner(name));
        for next in used.filter(|&next| next != module) {
            let longer = [trail, &[next]].concat();
            if let Some(start) = trail.iter().position(|&earlier| earlier == next) {
                return Some(longer[start..].join(" -> "));
            }
            if !cleared.contains(next)
                && let Some(cycle) = self.cycle_from(&longer, cleared)
            {
                return Some(cycle);
            }
        }
        cleared.insert(module);
        None
    }

    fn cycle(&self) -> Option<String> {
        let mut cleared = BTreeSet::new();
        self.uses.keys().find_map(|module| self.cycle_from(&[module], &mut cleared))
    }
}

/// Returns the `lib.rs` and `main.rs` files of the workspace's members, and of the Python module, which is a separate
/// workspace.
fn root_files() -> Vec<PathBuf> {
    let manifest = committed("Cargo.toml");
    let manifest = toml::de::DeTable::parse(&manifest).unwrap().into_inner();
    let members = manifest["workspace"].get_ref().get("members").unwrap().get_ref().as_array().unwrap();
    let folders = members.iter().map(|member| member.get_ref().as_str().unwrap()).chain(["pipelines/python"]);
    let files =
        folders.flat_map(|folder| ["lib", "main"].map(|root| in_repository(&format!("{folder}/src/{root}.rs"))));
    files.filter(|file| file.exists()).collect()
}

#[test]
fn no_crate_has_a_cycle_between_its_top_level_modules() {
    let files = root_files();
    assert!(files.len() > 10, "{files:?}");
    let describe = |file: &PathBuf| Some(format!("{}: {}", file.display(), Crate::read(file).cycle()?));
    let cycles: Vec<_> = files.iter().filter_map(describe).collect();
    assert!(cycles.is_empty(), "these modules import each other:\n{}", cycles.join("\n"));
}

#[test]
fn a_cycle_is_found_however_its_paths_are_written() {
    let sandbox = Sandbox::new();
    sandbox.write("lib.rs", "mod a; mod b; pub use a::A; fn helper() { a::f() }");
    sandbox.write("a.rs", "use crate::b::inner::B;").write("b/mod.rs", "pub mod inner;");
    for (inner, cycle) in [
        ("use crate::a::A;", Some("a -> b -> a")),
        ("use crate::{b::C, a::{A, D}};", Some("a -> b -> a")),
        ("use crate::A;", Some("a -> b -> a")),
        ("fn f() { super::super::a::g() }", Some("a -> b -> a")),
        ("fn f() { crate::helper() }", Some("(root) -> a -> b -> (root)")),
        ("use super::a;", None),
        ("/// [`crate::a`]\nconst TEXT: &str = \"crate::a\";", None),
        ("#[cfg(test)] mod tests { use crate::a; }", None),
    ] {
        sandbox.write("b/inner.rs", inner);
        assert_eq!(Crate::read(&sandbox.path("lib.rs")).cycle().as_deref(), cycle, "{inner}");
    }
}
