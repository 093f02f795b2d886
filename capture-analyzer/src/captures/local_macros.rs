//! A `macro_rules!` inside a function can read the variables that are visible at its definition.

use proc_macro2::{Group, TokenStream, TokenTree};
use syn::{Ident, ItemMacro, Macro};

use super::scope::DeclarationKind;
use super::walker::Walker;
use super::{Condition, LocalMacro};

impl Walker<'_> {
    pub(super) fn define_macro(&mut self, definition: &mut ItemMacro) {
        if let Some(name) = definition.ident.as_ref().filter(|_| self.function.has_body) {
            let rules = DeclarationKind::Macro(definition.mac.tokens.clone());
            let id = self.scopes.declare(name, rules, Condition::Always);
            self.edit(|rewriter| rewriter.local_macro(id, definition));
        }
    }

    /// Records what the body of the called macro reads. Returns whether it is a local macro.
    pub(super) fn call_local_macro(&mut self, call: &Macro) -> bool {
        let Some(name) = call.path.get_ident().filter(|_| !self.open_closures.is_empty()) else {
            return false;
        };
        let Some((id, rules)) = self.scopes.local_macro(name) else {
            return false;
        };
        let bodies = candidate_bodies(rules.clone(), &call.tokens);
        let local = LocalMacro { id, name: name.clone() };
        for open in self.open_closures.iter().filter(|open| id < open.first_local) {
            let known = &mut self.analysis.closures[open.index].macros;
            if known.iter().all(|other| other.id != id) {
                known.push(local.clone());
            }
        }

        if self.macros.expanding.is_empty() {
            self.macros.walked_rules.clear();
        }
        self.macros.expanding.push(local);
        let declared_since = id..self.scopes.next_id();
        let hidden = std::mem::replace(&mut self.scopes.hidden, declared_since);
        for (rule, body) in bodies {
            if !self.macros.walked_rules.contains(&(id, rule)) {
                self.macros.walked_rules.push((id, rule));
                self.walk_tokens(without_metavariables(body));
            }
        }
        self.scopes.hidden = hidden;
        self.macros.expanding.pop();
        true
    }
}

/// The bodies of the rules that could match `arguments`, each with its rule's number.
fn candidate_bodies(rules: TokenStream, arguments: &TokenStream) -> Vec<(usize, TokenStream)> {
    let groups: Vec<Group> = (rules.into_iter())
        .filter_map(|token| match token {
            TokenTree::Group(group) => Some(group),
            _ => None,
        })
        .collect();
    let rules = groups.chunks_exact(2).enumerate();
    rules
        .filter(|(_, rule)| could_match(rule[0].stream(), arguments.clone()))
        .map(|(number, rule)| (number, rule[1].stream()))
        .collect()
}

/// Compares the tokens that a matcher spells out before its first `$`.
fn could_match(matcher: TokenStream, arguments: TokenStream) -> bool {
    let mut arguments = arguments.into_iter();
    let mut matcher = matcher.into_iter();
    while let Some(expected) = matcher.next() {
        if is_dollar(&expected) {
            let is_repetition = matches!(matcher.next(), Some(TokenTree::Group(_)));
            return is_repetition || arguments.next().is_some();
        }
        match (expected, arguments.next()) {
            (_, None) => return false,
            // In the body of another macro, an argument may stand for any tokens.
            (_, Some(TokenTree::Ident(name))) if name == PLACEHOLDER => return true,
            (TokenTree::Group(_), Some(TokenTree::Group(_))) => {}
            (expected, Some(found)) if expected.to_string() == found.to_string() => {}
            _ => return false,
        }
    }
    arguments.all(|token| matches!(token, TokenTree::Ident(name) if name == PLACEHOLDER))
}

const PLACEHOLDER: &str = "__udf_metavariable";

/// Makes a rule's body parse: `$name` becomes a name that means nothing, and `$(..)*` occurs once.
fn without_metavariables(body: TokenStream) -> TokenStream {
    let mut output = TokenStream::new();
    let mut tokens = body.into_iter();
    while let Some(token) = tokens.next() {
        match token {
            dollar if is_dollar(&dollar) => match tokens.next() {
                Some(TokenTree::Group(repeated)) => {
                    output.extend(without_metavariables(repeated.stream()));
                    tokens.find(|token| {
                        matches!(token, TokenTree::Punct(mark) if "*+?".contains(mark.as_char()))
                    });
                }
                _ => output.extend([TokenTree::from(Ident::new(PLACEHOLDER, dollar.span()))]),
            },
            TokenTree::Group(group) => {
                let inner = without_metavariables(group.stream());
                output.extend([TokenTree::from(Group::new(group.delimiter(), inner))]);
            }
            other => output.extend([other]),
        }
    }
    output
}

fn is_dollar(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Punct(mark) if mark.as_char() == '$')
}
