//! Vector kernels for the hot loops.
//!
//! They are inlined into callers wrapped in [`vectorised!`], which picks the instruction set at run time.
//! The order of additions is fixed by `LANES`, so every instruction set gives the same bits.

/// Rows that these kernels read are fastest when padded to a multiple of this.
pub(crate) const LANES: usize = 8;

/// Compiles a function once per instruction set and dispatches on the running processor.
macro_rules! vectorised {
    ($function:item) => {
        #[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
        $function
    };
}
pub(crate) use vectorised;

pub(crate) fn padded(length: usize) -> usize {
    length.next_multiple_of(LANES)
}

#[inline(always)]
pub(super) fn total(lanes: [f64; LANES]) -> f64 {
    let half: [f64; 4] = std::array::from_fn(|l| lanes[l] + lanes[l + 4]);
    (half[0] + half[2]) + (half[1] + half[3])
}

/// `a'b`
#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        lanes = std::array::from_fn(|l| lanes[l] + a[l] * b[l]);
    }
    a_rest.iter().zip(b_rest).fold(total(lanes), |sum, (a, b)| sum + a * b)
}

/// `y += scale·x`
#[inline(always)]
pub(crate) fn add_scaled(y: &mut [f64], scale: f64, x: &[f64]) {
    let x = &x[..y.len()];
    let ((y, y_rest), (x, x_rest)) = (y.as_chunks_mut::<LANES>(), x.as_chunks::<LANES>());
    for (y, x) in y.iter_mut().zip(x) {
        *y = std::array::from_fn(|l| y[l] + scale * x[l]);
    }
    y_rest.iter_mut().zip(x_rest).for_each(|(y, x)| *y += scale * x);
}

/// `y += scale·(plus − minus)`, for padded rows.
#[inline(always)]
pub(crate) fn add_difference(y: &mut [f64], scale: f64, plus: &[f64], minus: &[f64]) {
    let rows = plus.as_chunks::<LANES>().0.iter().zip(minus.as_chunks::<LANES>().0);
    for (y, (plus, minus)) in y.as_chunks_mut::<LANES>().0.iter_mut().zip(rows) {
        *y = std::array::from_fn(|l| y[l] + scale * (plus[l] - minus[l]));
    }
}

/// `|y + scale·(plus − minus)|²`, for padded rows.
#[inline(always)]
pub(crate) fn shifted_square(y: &[f64], scale: f64, plus: &[f64], minus: &[f64]) -> f64 {
    let rows = plus.as_chunks::<LANES>().0.iter().zip(minus.as_chunks::<LANES>().0);
    let mut lanes = [0.0; LANES];
    for (y, (plus, minus)) in y.as_chunks::<LANES>().0.iter().zip(rows) {
        lanes = std::array::from_fn(|l| lanes[l] + (y[l] + scale * (plus[l] - minus[l])).powi(2));
    }
    total(lanes)
}
