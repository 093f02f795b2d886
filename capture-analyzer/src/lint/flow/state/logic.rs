//! Unknown values, and conditions on them.
//!
//! Two events are reported together only if some run is sure to have both. A `destroy` under `if a`
//! and a use under no condition are a fault whenever `a` holds. A `destroy` under `if a` and a use
//! under `if b` are one only if `b` has nothing to do with `a`, since it could be its opposite.
//!
//! So each unknown value records the inputs that it was computed from, and two tests are
//! independent if they share none. A condition is a formula over such tests, kept as a binary
//! decision diagram. The newest test is at its root, so that one more costs constant time.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::quality::FixedState;

/// How many steps one operation on formulas may take. After that its result is unknown.
const MAX_STEPS: usize = 1000;
/// How many ways to satisfy a formula are tried, and how many tests of each are compared.
const MAX_ASSIGNMENTS: usize = 8;
const MAX_TESTS: usize = 64;

/// The identity of a value. Two values with the same symbol are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Symbol {
    /// Zero for a value with no identity, which is equal to no other.
    id: u64,
    /// The inputs that it depends on, as bits. Inputs may share a bit, which only makes the lint quieter.
    pub inputs: u64,
}

/// A formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Truth {
    node: u32,
    pub inputs: u64,
}

#[derive(Default)]
pub struct Logic {
    tests: Vec<Test>,
    tests_by_symbol: HashMap<u64, Truth>,
    /// The first is node 2, after false and true.
    nodes: Vec<Node>,
    unique: HashMap<Node, Truth>,
    cache: HashMap<[u32; 3], Truth>,
    symbols: u64,
    inputs: u32,
    /// In a loop over known items, the first test that it made. A later one that depends on no input
    /// has a fixed answer, which may be "only for the last item".
    pub first_test_of_loop: Option<usize>,
    /// In the iteration that stands for all later ones, the first test that it made. Such a test may
    /// hold only in the earlier ones, as `round == 0` does.
    pub first_test_of_summary: Option<usize>,
}

#[derive(Clone, Copy)]
struct Test {
    inputs: u64,
    /// It stands for something that the lint failed to work out, so neither answer proves anything.
    is_guess: bool,
    /// The program has branched on it.
    is_branched_on: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Node {
    test: usize,
    then: Truth,
    otherwise: Truth,
}

/// Tests, each with an answer.
type Assignment = Vec<(usize, bool)>;

impl Symbol {
    /// The input that any two calls of unknown functions may share: files, clocks and statics.
    pub const WORLD: u64 = 1;
    /// No input, but a mark on what may differ the next time: the contents of a cell, or a call's result.
    pub const VOLATILE: u64 = 2;

    /// The result of a pure `operation`, which is the same each time.
    pub fn of(operation: impl Hash, operands: &[Symbol]) -> Symbol {
        let hash = |id: u64, operand: &Symbol| FixedState::default().hash_one((id, operand.id));
        let id = operands.iter().fold(FixedState::default().hash_one(operation), hash);
        Symbol {
            id: if operands.iter().any(|operand| operand.is_anonymous()) { 0 } else { id | 1 },
            inputs: operands.iter().fold(0, |inputs, operand| inputs | operand.inputs),
        }
    }

    pub fn is_anonymous(self) -> bool {
        self.id == 0
    }

    pub fn is_same(self, other: Symbol) -> bool {
        self.id == other.id && !self.is_anonymous()
    }

    #[must_use]
    pub fn depending_on(self, inputs: u64) -> Symbol {
        Symbol { inputs: self.inputs | inputs, ..self }
    }
}

impl Truth {
    pub const FALSE: Truth = Truth { node: 0, inputs: 0 };
    pub const TRUE: Truth = Truth { node: 1, inputs: 0 };

    pub fn known(self) -> Option<bool> {
        (self.node < 2).then_some(self.node == 1)
    }
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Truth {
        if holds { Truth::TRUE } else { Truth::FALSE }
    }
}

impl Logic {
    /// A value that is computed from `inputs` in an unknown way.
    pub fn fresh(&mut self, inputs: u64) -> Symbol {
        self.symbols += 1;
        Symbol { id: self.symbols * 2, inputs }
    }

    /// A value that has nothing to do with any other, such as a parameter or the result of a job.
    pub fn new_input(&mut self) -> Symbol {
        self.inputs += 1;
        self.fresh(4 << (self.inputs % 62))
    }

    /// Whether the unknown `bool` with this symbol is true.
    pub fn test(&mut self, symbol: Symbol) -> Truth {
        if let Some(truth) = self.tests_by_symbol.get(&symbol.id) {
            return *truth;
        }
        let truth = self.new_test(symbol.inputs, false);
        if !symbol.is_anonymous() {
            self.tests_by_symbol.insert(symbol.id, truth);
        }
        truth
    }

    pub fn unknown(&mut self, inputs: u64) -> Truth {
        self.new_test(inputs, false)
    }

    /// Nothing that depends on the answer is reported.
    pub fn guess(&mut self) -> Truth {
        self.new_test(0, true)
    }

    pub fn test_count(&self) -> usize {
        self.tests.len()
    }

    pub fn not(&mut self, truth: Truth) -> Truth {
        self.select(truth, Truth::FALSE, Truth::TRUE)
    }

    pub fn and(&mut self, left: Truth, right: Truth) -> Truth {
        self.select(left, right, Truth::FALSE)
    }

    pub fn or(&mut self, left: Truth, right: Truth) -> Truth {
        self.select(left, Truth::TRUE, right)
    }

    pub fn and_not(&mut self, left: Truth, right: Truth) -> Truth {
        self.select(right, Truth::FALSE, left)
    }

    pub fn select(&mut self, condition: Truth, then: Truth, otherwise: Truth) -> Truth {
        self.try_select([condition, then, otherwise], &mut { MAX_STEPS })
            .unwrap_or_else(|| self.guess())
    }

    pub fn implies(&mut self, premise: Truth, conclusion: Truth) -> bool {
        self.try_select([premise, conclusion, Truth::TRUE], &mut { MAX_STEPS }) == Some(Truth::TRUE)
    }

    pub fn note_branch(&mut self, truth: Truth) {
        if let Some(node) = self.node(truth) {
            self.tests[node.test].is_branched_on = true;
        }
    }

    /// Whether `truth` is one test that no path depends on yet.
    pub fn is_unexamined(&self, truth: Truth) -> bool {
        self.node(truth).is_some_and(|node| {
            node.then.known().is_some()
                && node.otherwise.known().is_some()
                && !self.tests[node.test].is_branched_on
        })
    }

    /// Whether some run has both, given that some run has each.
    pub fn are_compatible(&mut self, path: Truth, condition: Truth) -> bool {
        self.implies(path, condition) || self.find_run(path, condition, false)
    }

    /// The same, and it rests on no guess, so that a finding may be reported.
    pub fn can_coincide(&mut self, path: Truth, condition: Truth) -> bool {
        let condition = if self.implies(path, condition) { Truth::TRUE } else { condition };
        self.find_run(path, condition, true)
    }

    fn find_run(&self, path: Truth, condition: Truth, needs_proof: bool) -> bool {
        let is_doubtful = |test: usize| {
            self.tests[test].is_guess
                || self.tests[test].inputs == Symbol::WORLD
                    && self.first_test_of_loop.is_some_and(|first| test >= first)
        };
        let only_in = |these: &Assignment, those: &Assignment| -> Vec<usize> {
            these.iter().filter(|it| !those.contains(it)).map(|(test, _)| *test).collect()
        };
        let inputs = |tests: &[usize]| tests.iter().fold(0, |all, it| all | self.tests[*it].inputs);
        self.assignments(condition, &Vec::new(), needs_proof).iter().any(|theirs| {
            self.assignments(path, theirs, needs_proof).iter().any(|ours| {
                let (ours, theirs) = (only_in(ours, theirs), only_in(theirs, ours));
                let is_summary = self
                    .first_test_of_summary
                    .is_some_and(|first| ours.iter().any(|it| *it >= first));
                inputs(&ours) & inputs(&theirs) == 0
                    && !(needs_proof && (is_summary || theirs.iter().copied().any(is_doubtful)))
            })
        })
    }

    /// Some of the ways to make `truth` hold that agree with `given`.
    fn assignments(&self, truth: Truth, given: &Assignment, needs_proof: bool) -> Vec<Assignment> {
        let (mut found, mut pending) = (Vec::new(), vec![(truth, Vec::new())]);
        for _ in 0..MAX_STEPS {
            let Some((truth, so_far)) = pending.pop().filter(|_| found.len() < MAX_ASSIGNMENTS)
            else {
                break;
            };
            let Some(node) = self.node(truth).filter(|_| so_far.len() < MAX_TESTS) else {
                found.extend((truth != Truth::FALSE).then_some(so_far));
                continue;
            };
            for (answer, next) in [(false, node.otherwise), (true, node.then)] {
                let is_refused = given.contains(&(node.test, !answer))
                    || needs_proof && self.tests[node.test].is_guess;
                if next != Truth::FALSE && !is_refused {
                    pending.push((next, [&so_far[..], &[(node.test, answer)]].concat()));
                }
            }
        }
        found
    }

    fn new_test(&mut self, inputs: u64, is_guess: bool) -> Truth {
        // What the lint cannot compute from constants may be related to anything else of that kind.
        let inputs = inputs & !Symbol::VOLATILE;
        let inputs = if inputs == 0 && !is_guess { Symbol::WORLD } else { inputs };
        self.tests.push(Test { inputs, is_guess, is_branched_on: false });
        self.add(Node { test: self.tests.len() - 1, then: Truth::TRUE, otherwise: Truth::FALSE })
    }

    fn try_select(&mut self, operands: [Truth; 3], steps: &mut usize) -> Option<Truth> {
        let [condition, mut then, mut otherwise] = operands;
        if then == condition {
            then = Truth::TRUE;
        }
        if otherwise == condition {
            otherwise = Truth::FALSE;
        }
        match (condition.known(), then.known(), otherwise.known()) {
            (Some(holds), ..) => return Some(if holds { then } else { otherwise }),
            (_, Some(true), Some(false)) => return Some(condition),
            _ if then == otherwise => return Some(then),
            _ => {}
        }
        let operands = [condition, then, otherwise];
        let key = operands.map(|it| it.node);
        if let Some(result) = self.cache.get(&key) {
            return Some(*result);
        }
        *steps = steps.checked_sub(1)?;
        let test = operands.iter().filter_map(|it| self.node(*it)).map(|node| node.test).max()?;
        let [then, otherwise] = [true, false].map(|answer| {
            operands.map(|it| match self.node(it).filter(|node| node.test == test) {
                Some(node) if answer => node.then,
                Some(node) => node.otherwise,
                None => it,
            })
        });
        let (then, otherwise) = (self.try_select(then, steps)?, self.try_select(otherwise, steps)?);
        let result =
            if then == otherwise { then } else { self.add(Node { test, then, otherwise }) };
        self.cache.insert(key, result);
        Some(result)
    }

    fn add(&mut self, node: Node) -> Truth {
        *self.unique.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            let inputs = self.tests[node.test].inputs | node.then.inputs | node.otherwise.inputs;
            Truth { node: self.nodes.len() as u32 + 1, inputs }
        })
    }

    fn node(&self, truth: Truth) -> Option<Node> {
        Some(self.nodes[(truth.node as usize).checked_sub(2)?])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_formulas_are_the_same_value() {
        let mut logic = Logic::default();
        let (a, b) = (logic.unknown(4), logic.unknown(8));
        let (both, only_a) = (logic.and(a, b), logic.and_not(a, b));
        assert_eq!(logic.or(both, only_a), a);
        assert_eq!(logic.and(both, only_a), Truth::FALSE);
        assert!(logic.implies(both, b) && !logic.implies(b, both));
    }

    #[test]
    fn conditions_coincide_only_if_they_share_no_input() {
        let mut logic = Logic::default();
        let (rows, flag) = (logic.new_input(), logic.new_input());
        let is_empty = logic.test(Symbol::of("is_empty", &[rows]));
        let is_long = logic.test(Symbol::of("is_long", &[rows]));
        let is_set = logic.test(flag);
        assert_eq!(logic.test(Symbol::of("is_empty", &[rows])), is_empty);
        assert!(logic.can_coincide(is_set, is_empty));
        assert!(logic.can_coincide(Truth::TRUE, is_empty));
        assert!(!logic.can_coincide(is_long, is_empty));
    }

    #[test]
    fn a_guess_proves_nothing() {
        let mut logic = Logic::default();
        let guess = logic.guess();
        assert!(logic.are_compatible(Truth::TRUE, guess));
        assert!(!logic.can_coincide(Truth::TRUE, guess) && !logic.can_coincide(guess, guess));
    }
}
