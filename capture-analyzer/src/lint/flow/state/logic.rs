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

/// How many steps one operation on formulas may take. After that its result is a new test.
const MIN_STEPS: usize = 3;
const MAX_STEPS: usize = 500;
/// How many steps each expression pays for. A formula can grow exponentially, and the work must not.
const STEPS_PER_EXPRESSION: usize = 40;
/// The first three bits of a set of inputs have meanings of their own.
const INPUT_BITS: u32 = 61;
/// The input of a test that stands for something that the lint failed to work out, so that neither
/// answer proves anything.
const GUESSED: u64 = 4;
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
    branched_inputs: u64,
    /// How many steps are left for operations on formulas.
    allowance: usize,
    /// How many have been taken since the interpreter last asked.
    pub steps: usize,
    /// Nothing can be reported here, so formulas need not be exact.
    pub is_coarse: bool,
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
    /// How many inputs there were when it was made.
    input_count: u32,
    /// It decides whether a loop goes on.
    ends_loop: bool,
    /// The program has branched on it.
    is_branched_on: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Node {
    test: usize,
    then: Truth,
    otherwise: Truth,
}

/// Tests, each with an answer, the newest first.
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
    pub fn new() -> Logic {
        Logic { allowance: 20 * MAX_STEPS, ..Logic::default() }
    }

    /// A value that is computed from `inputs` in an unknown way.
    pub fn fresh(&mut self, inputs: u64) -> Symbol {
        self.symbols += 1;
        Symbol { id: self.symbols * 2, inputs }
    }

    /// A value that has nothing to do with any other, such as a parameter or the result of a job.
    pub fn new_input(&mut self) -> Symbol {
        self.inputs += 1;
        self.fresh(input_bit(self.inputs))
    }

    /// Whether the unknown `bool` with this symbol is true.
    pub fn test(&mut self, symbol: Symbol) -> Truth {
        if let Some(truth) = self.tests_by_symbol.get(&symbol.id) {
            return *truth;
        }
        let truth = self.unknown(symbol.inputs);
        if !symbol.is_anonymous() {
            self.tests_by_symbol.insert(symbol.id, truth);
        }
        truth
    }

    pub fn unknown(&mut self, inputs: u64) -> Truth {
        // What the lint cannot compute from constants may be related to anything else of that kind.
        let inputs = inputs & !(Symbol::VOLATILE | GUESSED);
        self.new_test(if inputs == 0 { Symbol::WORLD } else { inputs })
    }

    /// Nothing that depends on the answer is reported.
    pub fn guess(&mut self) -> Truth {
        self.new_test(GUESSED)
    }

    pub fn test_count(&self) -> usize {
        self.tests.len()
    }

    /// Notes that a loop with a fixed end starts, unless one is running.
    pub fn enter_loop(&mut self) {
        if self.first_test_of_loop.is_none() {
            self.first_test_of_loop = Some(self.tick() - 1);
        }
    }

    /// Returns a test count that nothing so far has seen.
    pub fn tick(&mut self) -> usize {
        self.guess();
        self.tests.len()
    }

    /// Whether the program has branched on anything that was computed from `inputs`.
    pub fn has_branched_on(&self, inputs: u64) -> bool {
        self.branched_inputs & inputs & !(Symbol::VOLATILE | GUESSED) != 0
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
        self.select_within_limit([condition, then, otherwise]).unwrap_or_else(|| {
            let inputs = condition.inputs | then.inputs | otherwise.inputs;
            if inputs & GUESSED == 0 { self.unknown(inputs) } else { self.guess() }
        })
    }

    pub fn implies(&mut self, premise: Truth, conclusion: Truth) -> bool {
        self.select_within_limit([premise, conclusion, Truth::TRUE]) == Some(Truth::TRUE)
    }

    pub fn pay_for_expression(&mut self) {
        self.allowance += STEPS_PER_EXPRESSION;
    }

    pub fn note_loop_condition(&mut self, truth: Truth) {
        if let Some(node) = self.node(truth) {
            self.tests[node.test].ends_loop = true;
        }
    }

    pub fn note_branch(&mut self, truth: Truth) {
        if let Some(node) = self.node(truth) {
            self.tests[node.test].is_branched_on = true;
            self.branched_inputs |= truth.inputs;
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
        self.is_coarse
            || self.implies(path, condition)
            || self.allowance > 0 && self.find_run(path, condition, None)
    }

    /// The same, and it rests on no guess, so that a finding may be reported. `since` is the number
    /// of tests that there were when the event under `condition` happened.
    pub fn can_coincide(&mut self, path: Truth, condition: Truth, since: usize) -> bool {
        let condition = if self.implies(path, condition) { Truth::TRUE } else { condition };
        self.find_run(path, condition, Some(since))
    }

    fn find_run(&mut self, path: Truth, condition: Truth, proof_since: Option<usize>) -> bool {
        let only_in = |these: &Assignment, those: &Assignment| -> Vec<usize> {
            these.iter().filter(|it| !has(those, **it)).map(|(test, _)| *test).collect()
        };
        let needs_proof = proof_since.is_some();
        self.assignments(condition, &Vec::new(), needs_proof).iter().any(|theirs| {
            self.assignments(path, theirs, needs_proof).iter().any(|ours| {
                let (ours, theirs) = (only_in(ours, theirs), only_in(theirs, ours));
                ours.iter()
                    .all(|a| theirs.iter().all(|b| self.are_independent(*a.min(b), *a.max(b))))
                    && proof_since.is_none_or(|since| self.is_proof(&ours, &theirs, since))
            })
        })
    }

    /// The later test shares no input with the earlier, or also has one that came after it.
    fn are_independent(&self, earlier: usize, later: usize) -> bool {
        let (earlier, later) = (self.tests[earlier], self.tests[later]);
        let newer = (earlier.input_count + 1..=later.input_count).take(INPUT_BITS as usize);
        // Two guesses may go together, since nothing is reported on the word of either.
        earlier.inputs & later.inputs & !GUESSED == 0
            || newer.map(input_bit).any(|input| later.inputs & !earlier.inputs & input != 0)
    }

    /// Whether the tests that only the path has, and those that only the condition has, can be
    /// trusted to go either way.
    fn is_proof(&self, ours: &[usize], theirs: &[usize], since: usize) -> bool {
        let is_doubtful = |test: &usize| {
            let Test { inputs, ends_loop, .. } = self.tests[*test];
            inputs == Symbol::WORLD
                && !ends_loop
                && self.first_test_of_loop.is_some_and(|first| *test >= first)
        };
        // After an event in the same loop, a branch may have had its turn in an earlier iteration.
        let is_in_same_loop = self.first_test_of_loop.is_some_and(|first| since > first);
        let is_in_summary =
            |test: &usize| self.first_test_of_summary.is_some_and(|first| *test >= first);
        !(theirs.iter().any(is_doubtful)
            || ours.iter().any(|it| is_in_summary(it) || is_in_same_loop && is_doubtful(it)))
    }

    /// Some of the ways to make `truth` hold that agree with `given`.
    fn assignments(
        &mut self,
        truth: Truth,
        given: &Assignment,
        needs_proof: bool,
    ) -> Vec<Assignment> {
        let (mut found, mut so_far) = (Vec::new(), Vec::new());
        // Each with the number of tests before it, and the last of those.
        let mut pending = vec![(truth, 0, None)];
        let mut steps = self.step_limit().max(2 * MAX_TESTS);
        while let Some((truth, length, last)) =
            pending.pop().filter(|_| found.len() < MAX_ASSIGNMENTS && steps > 0)
        {
            steps -= 1;
            self.charge(1);
            so_far.truncate(length);
            so_far.extend(last);
            let Some(node) = self.node(truth).filter(|_| so_far.len() < MAX_TESTS) else {
                found.extend((truth != Truth::FALSE).then(|| so_far.clone()));
                continue;
            };
            for (answer, next) in [(false, node.otherwise), (true, node.then)] {
                let is_refused = has(given, (node.test, !answer))
                    || needs_proof && self.tests[node.test].inputs == GUESSED;
                if next != Truth::FALSE && !is_refused {
                    pending.push((next, so_far.len(), Some((node.test, answer))));
                }
            }
        }
        found
    }

    fn new_test(&mut self, inputs: u64) -> Truth {
        let test =
            Test { inputs, input_count: self.inputs, is_branched_on: false, ends_loop: false };
        self.tests.push(test);
        self.add(Node { test: self.tests.len() - 1, then: Truth::TRUE, otherwise: Truth::FALSE })
    }

    fn charge(&mut self, steps: usize) {
        (self.allowance, self.steps) = (self.allowance.saturating_sub(steps), self.steps + steps);
    }

    fn step_limit(&self) -> usize {
        if self.is_coarse { MIN_STEPS } else { self.allowance.clamp(MIN_STEPS, MAX_STEPS) }
    }

    fn select_within_limit(&mut self, operands: [Truth; 3]) -> Option<Truth> {
        let (limit, mut steps) = (self.step_limit(), self.step_limit());
        let result = self.try_select(operands, &mut steps);
        self.charge(limit - steps);
        result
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

fn has(assignment: &Assignment, wanted: (usize, bool)) -> bool {
    assignment.binary_search_by(|it| wanted.cmp(it)).is_ok()
}

fn input_bit(input: u32) -> u64 {
    8 << (input % INPUT_BITS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_formulas_are_the_same_value() {
        let mut logic = Logic::new();
        let (a, b) = (logic.unknown(8), logic.unknown(16));
        let (both, only_a) = (logic.and(a, b), logic.and_not(a, b));
        assert_eq!(logic.or(both, only_a), a);
        assert_eq!(logic.and(both, only_a), Truth::FALSE);
        assert!(logic.implies(both, b) && !logic.implies(b, both));
    }

    #[test]
    fn conditions_coincide_only_if_they_share_no_input() {
        let mut logic = Logic::new();
        let (rows, flag) = (logic.new_input(), logic.new_input());
        let is_empty = logic.test(Symbol::of("is_empty", &[rows]));
        let is_long = logic.test(Symbol::of("is_long", &[rows]));
        let is_set = logic.test(flag);
        assert_eq!(logic.test(Symbol::of("is_empty", &[rows])), is_empty);
        assert!(logic.can_coincide(is_set, is_empty, 0));
        assert!(logic.can_coincide(Truth::TRUE, is_empty, 0));
        assert!(!logic.can_coincide(is_long, is_empty, 0));
    }

    #[test]
    fn a_guess_proves_nothing() {
        let mut logic = Logic::new();
        let guess = logic.guess();
        assert!(logic.are_compatible(Truth::TRUE, guess));
        assert!(!logic.can_coincide(Truth::TRUE, guess, 0) && !logic.can_coincide(guess, guess, 0));
    }
}
