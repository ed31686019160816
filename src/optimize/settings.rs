//! Every tuning constant of the optimiser, with its reason.
//!
//! None of them can make a bound invalid or a portfolio infeasible: the bound is evaluated exactly at whatever prices
//! the search reaches, and every portfolio passes the check. They decide only how soon good ones are found. Prices and
//! costs are in the form's typical sizes, so nothing here depends on the user's units.

/// How closely one dual is maximised.
#[derive(Debug, Clone, Copy)]
pub(super) struct Precision {
    /// The duality gap to reach.
    pub accuracy: f64,
    /// The first pass's smoothing. A warm start needs less, since its prices are nearly right.
    pub smoothing: f64,
}

impl Precision {
    /// The root from cold. Its bound is the whole proof on most dates.
    pub const ROOT: Self = Self { accuracy: 1e-8, smoothing: 1.0 };
    /// The root while factors of a dense covariance are still being added, and then from there.
    pub const SKETCH: Self = Self { accuracy: 1e-4, smoothing: 1.0 };
    pub const WARM_SMOOTHING: f64 = 0.05;
    /// The weights of a support, which are used as they are.
    pub const SUPPORT: Self = Self { accuracy: 1e-8, smoothing: 0.01 };
    /// The same for a move that may be thrown away.
    pub const MOVE: Self = Self { accuracy: 1e-7, smoothing: 0.01 };
    /// A step of a dive only has to tell which asset to fix next.
    pub const DIVE: Self = Self { accuracy: 1e-4, smoothing: 0.01 };
    /// A start's own names, from the root's prices, which may be far off.
    pub const REPAIR: Self = Self { accuracy: 1e-5, smoothing: 0.3 };
    /// A node at its loosest, and a leaf, whose bound is final.
    pub const NODE: Self = Self { accuracy: 1e-5, smoothing: 0.01 };
    pub const LEAF: Self = Self { accuracy: 1e-9, smoothing: 1e-4 };
    /// A step of a climb only gives the next direction.
    pub const CLIMB: Self = Self { accuracy: 3e-4, smoothing: 0.1 };
    /// A step that raises a support to the floor.
    pub const LIFT: Self = Self { accuracy: 1e-7, smoothing: 0.05 };
}

/// The passes of the augmented Lagrangian.
pub(super) mod passes {
    pub const MOST: usize = 40;
    /// Passes in a row that miss their residual, after which the rows are taken to be unreachable.
    pub const MOST_STALLS: usize = 12;
    /// Smoothing falls by this factor after a pass that met its residual. Faster, and Newton's method loses its way.
    pub const SMOOTHING_DECAY: f64 = 0.15;
    /// Below this the Hessian is too ill-conditioned to help.
    pub const LEAST_SMOOTHING: f64 = 1e-6;
    /// Smoothing waits while assets outside the working set hold more than this share of the gap.
    pub const OUTSIDE_SHARE: f64 = 0.3;
    /// Within so many accuracies, or at so little smoothing, a pass aims at the final residual.
    pub const NEARLY_ACCURATE: f64 = 30.0;
    pub const NEARLY_SHARP: f64 = 1e-3;
    /// The residual of weights that are used as they are: a fiftieth of the check's tolerance.
    pub const EXACT_RESIDUAL: f64 = 2e-9;
    /// Otherwise the residual is this many accuracies, within these limits. It costs the bound only in second order.
    pub const RESIDUAL_PER_ACCURACY: f64 = 100.0;
    pub const RESIDUALS: (f64, f64) = (1e-5, 0.01);
    /// A mix with a residual up to this is worth rounding.
    pub const NEARLY_FEASIBLE: f64 = 1e-3;
    /// The least radius of the first step.
    pub const LEAST_FIRST_RADIUS: f64 = 0.05;
}

/// Which of the assets that are out Newton's method looks at.
pub(super) mod working_set {
    /// An asset is near if its cost of coming in is within this many softnesses.
    pub const REACH: f64 = 2.0;
    /// So many more than the near ones, since prices move during a pass.
    pub const SPARE: usize = 20;
    /// At most this many, plus so many for each name, come in at once. A cold start finds all assets near.
    pub const MOST: usize = 30;
    pub const MOST_PER_NAME: usize = 3;
}

/// The limits and the starting values of prices.
pub(super) mod prices {
    /// In an elastic solve no price exceeds this many typical ones, so a broken limit is a penalty and not a dead end.
    pub const ELASTIC: f64 = 2000.0;
    /// The same for the weight on variance, in balances.
    pub const ELASTIC_THETA: f64 = 200.0;
    /// The least weight on variance, in balances and then within limits. At 0 the dual has a kink that Newton's method
    /// cannot cross.
    pub const LEAST_THETA: f64 = 1e-4;
    pub const LEAST_THETAS: (f64, f64) = (1e-30, 1e-2);
    /// The weight on variance starts at 1, or between these shares of the balance.
    pub const FIRST_THETAS: (f64, f64) = (0.05, 0.2);
    /// The check's tolerance is absolute, so a band whose numbers exceed this is aimed at from slightly inside.
    pub const LARGE_BAND: f64 = 10.0;
    pub const INSIDE_A_LARGE_BAND: f64 = 1e-9;
}

/// Newton's method within a pass.
pub(super) mod newton {
    /// After this many steps the working set is chosen again.
    pub const MOST_STEPS: usize = 15;
    /// The smoothed value overstates the bound, so it may cut a pass short only after a few steps.
    pub const STEPS_BEFORE_CUTOFF: usize = 3;
    /// The weight on variance changes by at most this factor in a step, since the model is poor beyond it.
    pub const THETA_FACTOR: f64 = 5.0;
    /// After a full step the radius grows so much. After a part, it becomes twice that part, but keeps at least a tenth.
    pub const RADIUS_GROWTH: f64 = 4.0;
    pub const LEAST_RADIUS_KEPT: f64 = 0.1;
    pub const RADII: (f64, f64) = (1e-8, 1e12);
    /// The Wolfe conditions: the share of the predicted gain to make, and of the slope that may be left.
    pub const SUFFICIENT_GAIN: f64 = 0.1;
    pub const SLOPE_LEFT: f64 = 0.6;
    pub const MOST_PROBES: usize = 24;
    /// A probe keeps this share of the bracket away from its ends, so that the bracket always shrinks.
    pub const BRACKET_MARGIN: f64 = 0.01;
    /// Differences of values are trusted from this many times their rounding noise.
    pub const ABOVE_NOISE: f64 = 100.0;
}

/// The split of a dense covariance.
pub(super) mod split {
    /// Up to this many assets the remainder is kept in full, and the split is exact.
    pub const FULL_RANK_ASSETS: usize = 40;
    /// The factors that an inexact split starts with; the bound adds more where it needs them.
    pub const LEADING_FACTORS: usize = 12;
    /// Beyond this many, a Newton step costs more than the bound gains.
    pub const MOST_FACTORS: usize = 96;
    /// A factor that adds less than this share of a typical price is not worth its column.
    pub const NEGLIGIBLE_FACTOR: f64 = 1e-6;
    /// Hidden factors are looked for among this many assets, and may be a fifth as many.
    pub const PROBED_ASSETS: usize = 400;
    pub const ASSETS_PER_HIDDEN_FACTOR: usize = 5;
    /// Entries below this share of the mean variance are what single precision, or a few printed digits, leave.
    pub const NOISE: f64 = 2e-6;
    pub const POWER_ITERATIONS: usize = 30;
    /// The shares of the estimated largest diagonal that are tried. The estimate errs on the high side.
    pub const DIAGONAL_SHARES: [f64; 3] = [0.97, 0.9, 0.5];
}

/// The work in one round of effort, and when to stop.
pub(super) mod rounds {
    pub const TABU_STEPS: usize = 25;
    pub const CLIMBS: usize = 8;
    pub const NODES: usize = 8;
    /// With so few undecided assets the tree closes the gap sooner than local search, and gets its share of the work.
    pub const NEARLY_DECIDED: usize = 12;
    pub const MORE_NODES: usize = 4;
    pub const FEWER_STEPS: usize = 3;
    /// A dense matrix without factor structure makes each step this many times dearer, unless positions are so large
    /// that supports are small.
    pub const DENSE_DEARNESS: usize = 4;
    pub const LARGE_POSITION: f64 = 0.04;
    /// A gap this small is rounding, and counts as closed.
    pub const SMALLEST_GAP: f64 = 2e-8;
    /// A portfolio counts as better from this share of the scale on.
    pub const IMPROVEMENT: f64 = 1e-8;
    /// Tabu search moves to a portfolio that was found by other means if it is this much better.
    pub const ADOPTION: f64 = 1e-7;
}

/// From a mix of pieces to one piece for each asset.
pub(super) mod rounding {
    /// A mix that is closer than this, in weight, to a single piece counts as decided.
    pub const DECIDED: f64 = 2e-7;
    /// In that distance, one name or trade counts as this share of a typical position.
    pub const WEIGHT_OF_A_COUNT: f64 = 0.1;
    pub const DEEPEST_DIVE: usize = 150;
    /// Equal assets can hand the same fraction round for ever, unless every so many steps fix what is held.
    pub const HOLDING_EVERY: usize = 4;
    /// A step fixes one in so many of the undecided assets; fewer when it fixes what is held, which is harder to undo.
    pub const FIXED_ONE_IN: usize = 4;
    pub const HELD_ONE_IN: usize = 12;
}

/// Branch and bound.
pub(super) mod tree {
    /// Beyond this the tree stops growing, which bounds its memory.
    pub const MOST_OPEN_NODES: usize = 200_000;
    /// Nodes are closed a little inside the gap asked for, so that rounding cannot leave the gap just open.
    pub const SHARE_OF_THE_GAP: f64 = 0.9;
    pub const LEAST_GAP: f64 = 1e-9;
    /// A node is solved to this share of its distance from the cutoff.
    pub const SHARE_OF_THE_DISTANCE: f64 = 0.1;
    /// A node is rounded if so few assets are undecided, and otherwise every so many nodes.
    pub const FEW_UNDECIDED: usize = 2;
    pub const ROUNDING_EVERY: usize = 16;
    /// Depth finds portfolios and breadth raises the bound, so only the first nodes plunge.
    pub const PLUNGING_NODES: usize = 20;
    /// A smaller share of being out is not worth a branch of its own.
    pub const LEAST_SHARE: f64 = 1e-6;
}

/// The estimates of swaps.
pub(super) mod swaps {
    /// The curvature given to an asset without specific risk, which would otherwise absorb anything.
    pub const LEAST_CURVATURE: f64 = 1e-3;
    /// Almost any move meets a band that is narrower than this share of a position.
    pub const NARROW_BAND: f64 = 0.5;
    /// Assets at a bound come free after a small change of price, so each row is given this much extra give.
    pub const GIVE: f64 = 0.3;
    /// The least share of its curvature that is left to a leaving asset, which keeps a division finite.
    pub const LEAST_CURVATURE_LEFT: f64 = 1e-9;
}

/// Tabu search.
pub(super) mod tabu {
    /// The pairs of assets that one step looks at, roughly, and the fewest outsiders among them.
    pub const PAIRS: usize = 5000;
    pub const FEWEST_OUTSIDERS: usize = 40;
    /// A quarter of the outsiders are drawn at random from this many times as many.
    pub const OUTSIDER_POOL: usize = 5;
    /// The most estimates that one step confirms by an exact solve.
    pub const CONFIRMED: usize = 4;
    /// Estimates err on the hopeful side by about this share.
    pub const OPTIMISM: f64 = 0.1;
    /// A move counts as a gain from this many typical prices on, and overrules a tabu from the second.
    pub const GAIN: f64 = 1e-9;
    pub const ASPIRATION: f64 = 1e-6;
    /// The steps for which an asset stays in or out: the least, and the spread. The first grows with the names held.
    pub const TENURE_IN: (usize, usize) = (2, 2);
    pub const NAMES_PER_STEP_OF_TENURE: usize = 16;
    pub const TENURE_OUT: (usize, usize) = (4, 10);
    /// After this many steps without a new best, this share of the assets is frozen for a few steps.
    pub const PATIENCE: usize = 40;
    pub const SHAKEN_SHARE: f64 = 0.7;
    pub const SHAKE_STEPS: (usize, usize) = (3, 8);
    /// Swinging across the knapsack's cap finds better fillings than staying inside. The charge for passing it starts
    /// at this many times its price, rises while it is passed and falls while it is not, within limits.
    pub const FIRST_CHARGE: f64 = 2.0;
    pub const CHARGE_INCREASE: f64 = 1.5;
    pub const CHARGE_DECREASE: f64 = 0.7;
    pub const CHARGES: (f64, f64) = (1.05, 1e3);
}

/// The search along the floor on variance.
pub(super) mod floor {
    /// The weight on variance under a cut, in balances: small enough for long steps, large enough to keep them stable.
    pub const CUT_THETA: f64 = 0.02;
    /// A portfolio within this of the floor is on it: a hundredth of the check's tolerance, and a tenth for a merit.
    pub const ON_THE_FLOOR: f64 = 1e-9;
    pub const FREE_SHORTFALL: f64 = 1e-8;
    /// The charge for falling short of it, in typical prices.
    pub const SHORTFALL_CHARGE: f64 = 1000.0;
    /// The relaxation is under the floor if it misses it by this share.
    pub const UNDER: f64 = 1e-6;
    pub const MOST_LIFTS: usize = 30;
    pub const LEAST_LIFT_GAIN: f64 = 1e-7;
    /// The local optima that are kept to go on from.
    pub const ELITE: usize = 4;
    /// The first climbs start afresh, and then one in so many.
    pub const FRESH_CLIMBS: usize = 12;
    pub const FRESH_EVERY: usize = 4;
    /// The bets on one risky asset that give a fresh direction.
    pub const BETS: [f64; 5] = [0.1, 0.3, 0.1, -0.2, 0.05];
    /// The mean rank of that asset at first, and its growth with each climb.
    pub const FIRST_REACH: f64 = 2.0;
    pub const REACH_GROWTH: f64 = 1.5;
    /// The mean ranks of the elite member, and of the trade, that a kick takes.
    pub const ELITE_REACH: f64 = 1.2;
    pub const TRADE_REACH: f64 = 6.0;
    /// The kinds of kick, each as whether it undoes a trade and how many it adds.
    pub const KICKS: [(bool, usize); 5] = [(false, 1), (true, 0), (true, 1), (true, 1), (true, 2)];
    /// A kick moves at least this share of a position, of whose own variance about this share is new risk.
    pub const LEAST_KICK: f64 = 0.3;
    pub const NEW_RISK: f64 = 0.7;
    pub const MOST_CLIMB_STEPS: usize = 12;
    /// Shares of the scale: a climb ends at this gain, optima so close are one, and one so near the best is rounded.
    pub const LEAST_GAIN: f64 = 3e-4;
    pub const WORTH_ROUNDING: f64 = 1e-3;
    /// If rounding cost more than this share of the scale, tabu search runs on the floor.
    pub const BAD_ROUNDING: f64 = 2e-3;
    /// Before there is a portfolio, the scale is taken as this share of a typical price.
    pub const FIRST_SCALE: f64 = 0.1;
}

/// Explanations.
pub(super) mod explain {
    /// A weight this near a bound is on it.
    pub const ON_BOUND: f64 = 1e-9;
    /// Bisection for a remedy ends within this share of it, or after so many steps.
    pub const CLOSE_ENOUGH: f64 = 0.01;
    pub const MOST_BISECTIONS: usize = 20;
    pub const MOST_DOUBLINGS: usize = 30;
    /// Searches that find nothing and prove nothing are slow, so refining stops after this many, plus one for each
    /// round of effort up to the second number.
    pub const PATIENCE: (usize, usize) = (4, 100);
}
