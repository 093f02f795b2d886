//! Statements, expressions, patterns and types, which contain each other.

use crate::lint::source::Span;

/// An index into [`super::Function::locals`].
pub type LocalId = usize;

/// An identifier, without any `r#`. Nearly all are short enough to need no allocation.
pub type Name = compact_str::CompactString;

/// A position in one of the lists of the same [`super::Tree`].
pub type Index = u32;

pub struct Path {
    /// A leading `::` is an empty first segment.
    pub segments: Box<[Name]>,
    /// The last type arguments that were written.
    pub arguments: Box<[TypeSyntax]>,
    pub scope: Index,
    /// Its position among the paths of its file.
    pub id: Index,
}

/// A type as it was written.
pub struct Annotation {
    pub syntax: TypeSyntax,
    /// Its position among the annotations of its file.
    pub id: Index,
}

pub enum TypeSyntax {
    Unknown,
    Never,
    Path(Box<Path>),
    Reference(Box<TypeSyntax>),
    Tuple(Vec<TypeSyntax>),
    /// An array has a length, and a slice has none.
    Sequence(Box<TypeSyntax>, Option<Box<Expr>>),
}

pub struct Local {
    pub name: Name,
    pub span: Span,
    /// It is declared `mut`.
    pub is_mutable: bool,
    /// Where its last mention ends.
    pub last_use: u32,
}

pub struct Block {
    pub statements: Vec<Statement>,
    pub span: Span,
    pub label: Option<Name>,
    /// Where the names in it are looked up.
    pub scope: Index,
}

pub struct Statement {
    /// With its attributes and its semicolon.
    pub span: Span,
    pub kind: StatementKind,
    /// It has a `#[cfg]`.
    pub is_conditional: bool,
}

pub enum StatementKind {
    Let {
        pattern: Pattern,
        value: Option<Expr>,
        otherwise: Option<Box<Expr>>,
    },
    Effect(Expr),
    /// The value of its block.
    Tail(Expr),
}

pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

pub enum ExprKind {
    /// Reads its operands, and gives a value that is not followed.
    Other(Vec<Expr>),
    /// Reads its operands, and never ends, like `panic!`.
    Panic(Vec<Expr>),
    /// Reads its operands, and returns an error, like `bail!`.
    Bail(Vec<Expr>),
    /// Reads its operands, and ends only if they pass a check.
    Assertion(Vec<Expr>),
    /// Reads its operands, and may leave the function, for all that is known.
    ForeignMacro(Vec<Expr>),
    Format(Vec<Expr>),
    Literal(Literal),
    Local(LocalId),
    Path(Box<Path>),
    Field(Box<Expr>, Name),
    Index(Box<[Expr; 2]>),
    Borrow {
        is_mutable: bool,
        place: Box<Expr>,
    },
    Deref(Box<Expr>),
    Not(Box<Expr>),
    Cast(Box<(Expr, Annotation)>),
    Binary(Operator, Box<[Expr; 2]>),
    Assign {
        /// The `+` of `+=`.
        operator: Option<Operator>,
        sides: Box<[Expr; 2]>,
    },
    Range {
        start: Option<Box<Expr>>,
        end: Option<Box<Expr>>,
        is_inclusive: bool,
    },
    Tuple(Vec<Expr>),
    List {
        items: Vec<Expr>,
        is_array: bool,
    },
    /// An item, then how many times it is repeated.
    Repeat {
        parts: Box<[Expr; 2]>,
        is_array: bool,
    },
    Struct(Box<StructLiteral>),
    Call(Box<Expr>, Vec<Expr>),
    Method(Box<MethodCall>),
    Closure(Box<Closure>),
    Block(Box<Block>),
    If(Box<If>),
    Let(Box<(Pattern, Expr)>),
    Match(Box<Expr>, Vec<Arm>),
    Loop(Box<Loop>),
    Jump {
        jump: Jump,
        label: Option<Name>,
        value: Option<Box<Expr>>,
    },
    Try(Box<Expr>),
    Await(Box<Expr>),
    /// `join!` or `try_join!`.
    Join {
        futures: Vec<Expr>,
        is_fallible: bool,
    },
}

pub enum Literal {
    /// `bytes` is the least that its type can have.
    Number {
        bytes: u8,
        value: Option<i64>,
    },
    Float {
        bytes: u8,
        value: f64,
    },
    Bool(bool),
    /// Only a short text is kept.
    Text {
        bytes: u64,
        text: Option<Name>,
    },
    Bytes {
        bytes: u64,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    And,
    Or,
    /// Whether it holds when the left side is less, equal and greater.
    Compare([bool; 3]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Jump {
    Break,
    Continue,
    Return,
}

pub struct StructLiteral {
    pub path: Path,
    pub fields: Vec<(Name, Expr)>,
    pub rest: Option<Expr>,
}

pub struct MethodCall {
    pub name: Name,
    /// The receiver, then the others.
    pub arguments: Vec<Expr>,
    pub turbofish: Option<Box<Annotation>>,
    /// The call without the earlier links of its chain.
    pub span: Span,
}

/// A closure or an `async` block.
pub struct Closure {
    pub parameters: Vec<Pattern>,
    pub body: Expr,
    /// From its first token to the end of its parameters.
    pub head: Span,
    /// Variables from this one on are its own.
    pub first_local: LocalId,
    /// The number of its expressions.
    pub size: usize,
    pub is_move: bool,
    pub is_async: bool,
    pub udf: Option<Udf>,
}

/// What the capture analysis says about a marked closure.
pub struct Udf {
    pub name: Option<Name>,
    /// It has `per_worker` or `per_thread`, and so builds worker state.
    pub is_builder: bool,
    pub captures: Vec<Capture>,
}

pub struct Capture {
    pub local: LocalId,
    pub fields: Vec<Name>,
    /// The variable's first use. For a shared scope, that is in an earlier UDF.
    pub span: Span,
    pub is_from_shared_scope: bool,
}

pub struct If {
    pub condition: Expr,
    pub then: Block,
    pub otherwise: Option<Expr>,
}

pub struct Arm {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: Expr,
}

pub struct Loop {
    pub label: Option<Name>,
    pub header: LoopHeader,
    pub body: Block,
    /// The number of its expressions.
    pub size: usize,
}

pub enum LoopHeader {
    Forever,
    While(Expr),
    For(Pattern, Expr),
}

pub enum Pattern {
    Ignore,
    Bind(LocalId),
    Typed(Box<(Pattern, Annotation)>),
    Literal(Literal),
    /// A tuple, a struct or a variant. A name that is not known is empty.
    Fields(Option<Box<Path>>, Vec<(Name, Pattern)>),
    /// `true` if it is `Some` or `Ok`, and `false` if it is `None` or `Err`.
    Optional(bool, Box<Pattern>),
    /// Its parts, and which of them is a `..`.
    Slice(Vec<Pattern>, Option<usize>),
    /// `ref a`, or with `true`, `ref mut a`.
    BindReference(LocalId, bool),
    /// `&a`.
    Deref(Box<Pattern>),
    /// Its bounds, and whether it includes the second.
    Range(Box<[Option<Literal>; 2]>, bool),
    /// Its cases bind the same variables.
    Or(Vec<Pattern>),
    /// Each of these is matched against the whole value.
    All(Vec<Pattern>),
    /// It is not known whether it matches.
    Opaque,
}

impl Path {
    pub fn last(&self) -> &str {
        self.segments.last().map_or("", |last| last)
    }
}

impl TypeSyntax {
    /// A `&str` or a slice, alone or in what is sure to deserialize it. Another reference may have a
    /// `Deserialize` of its own that borrows nothing, as an interned value does.
    pub fn holds_reference(&self) -> bool {
        match self {
            TypeSyntax::Reference(target) => match &**target {
                TypeSyntax::Path(path) => *path.segments == ["str"],
                other => matches!(other, TypeSyntax::Sequence(..)),
            },
            TypeSyntax::Path(path) if *path.segments == ["Option"] || *path.segments == ["Vec"] => {
                path.arguments.iter().any(TypeSyntax::holds_reference)
            }
            TypeSyntax::Tuple(parts) => parts.iter().any(TypeSyntax::holds_reference),
            _ => false,
        }
    }
}

impl Expr {
    /// The variable of `a`, `a.b`, `*a`, `&a` or `a[i]`.
    pub fn root(&self) -> Option<LocalId> {
        match &self.kind {
            ExprKind::Local(local) => Some(*local),
            ExprKind::Field(inner, _) | ExprKind::Deref(inner) => inner.root(),
            ExprKind::Borrow { place, .. } => place.root(),
            ExprKind::Index(parts) => parts[0].root(),
            _ => None,
        }
    }

    pub fn may_declare_variables(&self) -> bool {
        use ExprKind as Kind;
        matches!(
            self.kind,
            Kind::Block(_)
                | Kind::Closure(_)
                | Kind::If(_)
                | Kind::Let(_)
                | Kind::Loop(_)
                | Kind::Match(..)
                | Kind::Local(_)
        )
    }

    /// Visits this expression and those inside it, except inside one that `visit` refuses.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr) -> bool) {
        if visit(self) {
            self.for_each_child(&mut |child| child.walk(visit));
        }
    }

    pub fn any(&self, holds: impl Fn(&Expr) -> bool) -> bool {
        let mut is_found = false;
        self.walk(&mut |expr| {
            is_found = is_found || holds(expr);
            !is_found
        });
        is_found
    }

    pub fn for_each_child<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        use ExprKind as Kind;
        match &self.kind {
            Kind::Literal(_) | Kind::Local(_) | Kind::Path(_) => {}
            Kind::Other(items)
            | Kind::Panic(items)
            | Kind::Bail(items)
            | Kind::Join { futures: items, .. }
            | Kind::Assertion(items)
            | Kind::ForeignMacro(items)
            | Kind::Format(items)
            | Kind::Tuple(items)
            | Kind::List { items, .. } => items.iter().for_each(visit),
            Kind::Field(inner, _)
            | Kind::Borrow { place: inner, .. }
            | Kind::Deref(inner)
            | Kind::Not(inner)
            | Kind::Await(inner)
            | Kind::Try(inner) => visit(inner),
            Kind::Index(pair)
            | Kind::Binary(_, pair)
            | Kind::Assign { sides: pair, .. }
            | Kind::Repeat { parts: pair, .. } => pair.iter().for_each(visit),
            Kind::Cast(cast) => visit(&cast.0),
            Kind::Range { start, end, .. } => {
                start.iter().chain(end).for_each(|bound| visit(bound))
            }
            Kind::Struct(literal) => {
                literal.fields.iter().map(|field| &field.1).chain(&literal.rest).for_each(visit);
            }
            Kind::Call(callee, arguments) => {
                [&**callee].into_iter().chain(arguments).for_each(visit)
            }
            Kind::Method(call) => call.arguments.iter().for_each(visit),
            Kind::Closure(closure) => visit(&closure.body),
            Kind::Block(block) => block.exprs().for_each(visit),
            Kind::If(branch) => {
                let branches = branch.then.exprs().chain(&branch.otherwise);
                [&branch.condition].into_iter().chain(branches).for_each(visit);
            }
            Kind::Let(test) => visit(&test.1),
            Kind::Match(value, arms) => {
                visit(value);
                arms.iter().flat_map(|arm| arm.guard.iter().chain([&arm.body])).for_each(visit);
            }
            Kind::Loop(repeat) => {
                if let LoopHeader::While(head) | LoopHeader::For(_, head) = &repeat.header {
                    visit(head);
                }
                repeat.body.exprs().for_each(visit);
            }
            Kind::Jump { value, .. } => value.iter().for_each(|value| visit(value)),
        }
    }
}

impl Block {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.statements.iter().flat_map(Statement::exprs)
    }

    /// The position of the statement that `span` lies in.
    pub fn position_of(&self, span: Span) -> Option<usize> {
        let position =
            self.statements.partition_point(|statement| statement.span.end <= span.start);
        self.statements.get(position)?.span.contains(span).then_some(position)
    }

    /// The innermost block that `span` lies in.
    pub fn innermost(&self, span: Span) -> &Block {
        let mut found = None;
        let statement = self.position_of(span).map(|position| &self.statements[position]);
        for expr in statement.into_iter().flat_map(Statement::exprs) {
            expr.walk(&mut |expr| {
                let block = match &expr.kind {
                    ExprKind::Block(block) => Some(&**block),
                    ExprKind::If(branch) => Some(&branch.then),
                    ExprKind::Loop(repeat) => Some(&repeat.body),
                    _ => None,
                };
                // The empty block that `ensure!` becomes has the span of its condition.
                found = found
                    .or(block.filter(|it| it.span.contains(span) && !it.statements.is_empty()));
                found.is_none() && expr.span.contains(span)
            });
        }
        found.map_or(self, |block| block.innermost(span))
    }
}

impl Statement {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let (first, second) = match &self.kind {
            StatementKind::Let { value, otherwise, .. } => (value.as_ref(), otherwise.as_deref()),
            StatementKind::Effect(expr) | StatementKind::Tail(expr) => (Some(expr), None),
        };
        first.into_iter().chain(second)
    }
}

impl Pattern {
    /// The variable, if the pattern is nothing else.
    pub fn variable(&self) -> Option<LocalId> {
        match self {
            Pattern::Bind(local) => Some(*local),
            Pattern::Typed(typed) => typed.0.variable(),
            _ => None,
        }
    }

    pub fn collect_variables(&self, found: &mut Vec<LocalId>) {
        match self {
            Pattern::Ignore | Pattern::Literal(_) | Pattern::Range(..) | Pattern::Opaque => {}
            Pattern::Bind(local) | Pattern::BindReference(local, _) => found.push(*local),
            Pattern::Typed(typed) => typed.0.collect_variables(found),
            Pattern::Fields(_, fields) => {
                fields.iter().for_each(|field| field.1.collect_variables(found))
            }
            Pattern::Or(cases) => {
                cases.iter().take(1).for_each(|case| case.collect_variables(found))
            }
            Pattern::Optional(_, inner) | Pattern::Deref(inner) => inner.collect_variables(found),
            Pattern::All(patterns) | Pattern::Slice(patterns, _) => {
                patterns.iter().for_each(|inner| inner.collect_variables(found))
            }
        }
    }
}

impl Operator {
    /// The result for two known integers. A comparison gives 0 or 1.
    pub fn apply(self, left: i64, right: i64) -> Option<i64> {
        match self {
            Operator::Add => left.checked_add(right),
            Operator::Subtract => left.checked_sub(right),
            Operator::Multiply => left.checked_mul(right),
            Operator::Divide => left.checked_div(right),
            Operator::Remainder => left.checked_rem(right),
            Operator::Power => left.checked_pow(right.try_into().ok()?),
            Operator::ShiftLeft => left.checked_mul(Operator::Power.apply(2, right)?),
            Operator::ShiftRight => left.checked_shr(right.try_into().ok()?),
            Operator::Compare(holds) => Some(holds[(left.cmp(&right) as i8 + 1) as usize].into()),
            Operator::BitAnd => Some(left & right),
            Operator::BitOr => Some(left | right),
            Operator::BitXor => Some(left ^ right),
            Operator::And | Operator::Or => None,
        }
    }

    /// The method that the operator calls.
    pub fn trait_method(self) -> &'static str {
        self.methods()[0]
    }

    /// The method that the operator calls when it has an `=` after it.
    pub fn assign_method(self) -> &'static str {
        self.methods()[1]
    }

    fn methods(self) -> [&'static str; 2] {
        match self {
            Operator::Add => ["Add::add", "AddAssign::add_assign"],
            Operator::Subtract => ["Sub::sub", "SubAssign::sub_assign"],
            Operator::Multiply => ["Mul::mul", "MulAssign::mul_assign"],
            Operator::Divide => ["Div::div", "DivAssign::div_assign"],
            Operator::Remainder => ["Rem::rem", "RemAssign::rem_assign"],
            Operator::ShiftLeft => ["Shl::shl", "ShlAssign::shl_assign"],
            Operator::ShiftRight => ["Shr::shr", "ShrAssign::shr_assign"],
            Operator::BitAnd => ["BitAnd::bitand", "BitAndAssign::bitand_assign"],
            Operator::BitOr => ["BitOr::bitor", "BitOrAssign::bitor_assign"],
            Operator::BitXor => ["BitXor::bitxor", "BitXorAssign::bitxor_assign"],
            Operator::Compare([less, _, greater]) if less == greater => ["PartialEq::eq", ""],
            Operator::Compare(_) => ["PartialOrd::partial_cmp", ""],
            Operator::Power | Operator::And | Operator::Or => ["", ""],
        }
    }
}

/// The size of a primitive number or a `char`.
pub fn number_bytes(type_name: &str) -> Option<u8> {
    Some(match type_name {
        "u8" | "i8" => 1,
        "u16" | "i16" => 2,
        "u32" | "i32" | "f32" | "char" => 4,
        "u64" | "i64" | "f64" | "usize" | "isize" => 8,
        "u128" | "i128" => 16,
        _ => return None,
    })
}
