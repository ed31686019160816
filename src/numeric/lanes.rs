//! Eight numbers that act as one, so that a formula is written once for a single asset and for a block of them.

use std::ops::{Add, Div, Mul, Sub};

use super::kernels::{LANES, total};

pub(crate) trait Real:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn of(value: f64) -> Self;

    /// Applies a function of two numbers in each lane.
    fn with(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self;

    /// Unlike `f64::min`, this is a single instruction.
    #[inline(always)]
    fn at_most(self, other: Self) -> Self {
        self.with(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    fn at_least(self, other: Self) -> Self {
        self.with(other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    fn size(self) -> Self {
        self.with(self, |a, _| a.abs())
    }

    #[inline(always)]
    fn root(self) -> Self {
        self.with(self, |a, _| a.sqrt())
    }

    /// This size with the sign of `other`.
    #[inline(always)]
    fn signed_as(self, other: Self) -> Self {
        self.with(other, f64::copysign)
    }

    /// 1 where `self > other`, else 0.
    #[inline(always)]
    fn exceeds(self, other: Self) -> Self {
        self.with(other, |a, b| if a > b { 1.0 } else { 0.0 })
    }
}

impl Real for f64 {
    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn with(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        function(self, other)
    }
}

#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Lanes {
    #[inline(always)]
    pub fn sum(self) -> f64 {
        total(self.0)
    }
}

impl Real for Lanes {
    #[inline(always)]
    fn of(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn with(mut self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane], other.0[lane]);
        }
        self
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $op:tt,)*) => {$(
        impl $name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(other, |a, b| a $op b)
            }
        }
    )*};
}

operators!(Add add +, Sub sub -, Mul mul *, Div div /,);
