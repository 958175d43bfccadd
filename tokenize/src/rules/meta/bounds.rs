//! Arithmetic on values of which only the least and the most are known.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::rules) struct Bounds {
    pub(in crate::rules) least: f64,
    pub(in crate::rules) most: f64,
}

impl Bounds {
    pub(in crate::rules) const ZERO: Self = Self::exactly(0.0);
    const UNKNOWN: Self = Self { least: f64::MIN, most: f64::MAX };

    pub(in crate::rules) const fn exactly(value: f64) -> Self {
        Self { least: value, most: value }
    }

    pub(in crate::rules) fn is_exact(self) -> bool {
        self.least == self.most
    }

    fn is_surely_true(self) -> bool {
        self.least > 0.0 || self.most < 0.0
    }

    fn or_else(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }

    fn of_test(must_hold: bool, may_hold: bool) -> Self {
        Self { least: must_hold.into(), most: may_hold.into() }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    AtMost,
    AtLeast,
    Less,
    More,
    Plus,
    Minus,
    Times,
    Over,
}

impl Operator {
    /// As in Perl, `||` and `&&` give the value of the side that decides. A division by zero gives zero.
    pub(super) fn apply(self, left: Bounds, right: impl FnOnce() -> Bounds) -> Bounds {
        let right = match self {
            Self::Or if left.is_surely_true() => return left,
            Self::And if left == Bounds::ZERO => return left,
            _ => right(),
        };
        let are_exact = left.is_exact() && right.is_exact();
        let may_be_equal = left.least <= right.most && right.least <= left.most;
        match self {
            Self::Or if left == Bounds::ZERO => right,
            Self::Or => left.or_else(right),
            Self::And if left.is_surely_true() => right,
            Self::And => right.or_else(Bounds::ZERO),
            Self::Equal => Bounds::of_test(are_exact && may_be_equal, may_be_equal),
            Self::Unequal => Bounds::of_test(!may_be_equal, !(are_exact && may_be_equal)),
            Self::AtMost => Bounds::of_test(left.most <= right.least, left.least <= right.most),
            Self::AtLeast => Bounds::of_test(left.least >= right.most, left.most >= right.least),
            Self::Less => Bounds::of_test(left.most < right.least, left.least < right.most),
            Self::More => Bounds::of_test(left.least > right.most, left.most > right.least),
            Self::Plus => Bounds { least: left.least + right.least, most: left.most + right.most },
            Self::Minus => Bounds { least: left.least - right.most, most: left.most - right.least },
            Self::Times | Self::Over if !are_exact => Bounds::UNKNOWN,
            Self::Times => Bounds::exactly(left.least * right.least),
            Self::Over if right == Bounds::ZERO => right,
            Self::Over => Bounds::exactly(left.least / right.least),
        }
    }
}
