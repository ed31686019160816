//! An interval of allowed values.

/// `lower ≤ value ≤ upper`; an open side is infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Range {
    pub lower: f64,
    pub upper: f64,
}

impl Range {
    pub fn new(lower: Option<f64>, upper: Option<f64>) -> Self {
        Self { lower: lower.unwrap_or(f64::NEG_INFINITY), upper: upper.unwrap_or(f64::INFINITY) }
    }

    pub fn within(width: f64) -> Self {
        Self { lower: -width, upper: width }
    }

    pub fn shifted(self, by: f64) -> Self {
        Self { lower: by + self.lower, upper: by + self.upper }
    }

    /// The distance to the nearer side; negative outside.
    #[inline(always)]
    pub fn slack(self, value: f64) -> f64 {
        (value - self.lower).min(self.upper - value)
    }

    /// The distance outside; 0 inside.
    #[inline(always)]
    pub fn excess(self, value: f64) -> f64 {
        let below = self.lower - value;
        let above = value - self.upper;
        let worst = if below > above { below } else { above };
        if worst > 0.0 { worst } else { 0.0 }
    }
}
