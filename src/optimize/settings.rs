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
    /// Among many small positions the first prices are nearly right.
    pub const LARGE_ROOT: Self = Self { smoothing: 0.3, ..Self::ROOT };
    /// The root while factors of a dense covariance are still being added, and then from there.
    pub const SKETCH: Self = Self { accuracy: 1e-4, smoothing: 1.0 };
    pub const WARM_SMOOTHING: f64 = 0.05;
    /// The weights of a support, which are used as they are.
    pub const SUPPORT: Self = Self { accuracy: 1e-8, smoothing: 0.01 };
    /// The same for a move that may be thrown away.
    pub const MOVE: Self = Self { accuracy: 1e-7, smoothing: 0.01 };
    /// A step of a dive only has to tell which asset to fix next.
    pub const DIVE: Self = Self { accuracy: 1e-4, smoothing: 0.002 };
    /// Where few supports keep the rows, its last steps must see a row that is missed by a hundredth of a position.
    pub const END_OF_A_DIVE: Self = Self { accuracy: 1e-6, ..Self::DIVE };
    /// The top of a neighbourhood, from the root's prices.
    pub const NEIGHBOURHOOD: Self = Self { accuracy: 1e-5, smoothing: Self::WARM_SMOOTHING };
    /// A start's own names, from the root's prices, which may be far off.
    pub const REPAIR: Self = Self { accuracy: 1e-5, smoothing: 0.3 };
    /// A node at its loosest, and a leaf, whose bound is final.
    pub const NODE: Self = Self { accuracy: 1e-3, smoothing: 5e-4 };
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
    /// A pass that ends this many typical sizes off has lost its way. Smoothing then grows by a factor, up to a limit.
    pub const LOST: f64 = 0.2;
    pub const SMOOTHING_GROWTH: f64 = 8.0;
    pub const MOST_SMOOTHING: f64 = 10.0;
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
    pub const REACH: f64 = 1.0;
    /// So many more than the near ones, since prices move during a pass.
    pub const SPARE: usize = 5;
    /// At most this many, plus so many for each name, come in at once. A cold start finds all assets near.
    pub const MOST: usize = 30;
    pub const MOST_PER_NAME: usize = 3;
    /// Where this many groups must have some weight, so many assets of each come in too.
    pub const MANY_GROUPS: usize = 32;
    pub const OF_EACH_GROUP: usize = 2;
    /// After so many stalls in a row, all assets of a large universe come in.
    pub const STALLS_BEFORE_ALL: usize = 2;
    /// A pass has strayed if assets outside it cost the bound this many typical prices.
    pub const STRAYED: f64 = 0.1;
    /// So many of those assets then join every later pass, and twice as many each further time.
    pub const MISSED: usize = 24;
    /// After a pass that did not stray, one in so many of them stay, but at least the first number.
    pub const MISSED_KEPT: (usize, usize) = (96, 4);
    /// Of the assets that are out, a search for portfolios looks at one for each name, and so many more. Under a wide gap,
    /// many quick searches beat a few thorough ones.
    pub const CORE: usize = 500;
    pub const SMALL_CORE: usize = 20;
}

/// The limits and the starting values of prices.
pub(super) mod prices {
    /// In an elastic solve no price exceeds this many typical ones, so a broken limit is a penalty and not a dead end.
    pub const ELASTIC: f64 = 2000.0;
    /// It is also this many times the dearest soft price.
    pub const OVER_SOFT: f64 = 20.0;
    /// In looking for the least breach, an excess costs this many typical prices. Hardly any limit's shadow price is near.
    pub const OF_A_BREACH: f64 = 500.0;
    /// The elastic cap for the weight on variance, in balances.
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
    /// Apart from its assets, a step takes as long as this many would.
    pub const ASSETS_PER_STEP: usize = 100;
    /// With fewer responding assets than this, Newton's equations are smaller in their space than in the factors'.
    pub const RESPONSES_PER_FACTOR: f64 = 0.85;
    /// The same where the factors' space is that of sparse exposures, and so cheaper.
    pub const RESPONSES_PER_SPARSE_FACTOR: f64 = 0.6;
    /// So many rows of groups are summed as fast in the vectors' heads as in their tails.
    pub const MOST_GROUPS_IN_A_HEAD: usize = 12;
    /// The Hessian's vectors are summed so many at a time, while they are still in the cache.
    pub const VECTORS_IN_A_BATCH: usize = 96;
    /// The rows of the finest groups are eliminated first if they are this many, and outnumber the factors.
    pub const FEWEST_LEAVES: usize = 32;
    /// Prices are pinned one at a time for as many rounds as the rows go into this number.
    pub const CAREFUL_UNKNOWNS: usize = 64;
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
    /// The same for the split that a tree uses, which must be exact to close its leaves.
    pub const FULL_RANK_FOR_PROOFS: usize = 256;
    /// With few names Newton's equations are in the space of the assets that respond, and more factors cost little.
    pub const FULL_RANK_FOR_FEW_NAMES: usize = 512;
    /// Beyond this many assets one step towards the best diagonal takes seconds.
    pub const MOST_FOR_THE_BEST_DIAGONAL: usize = 1000;
    /// The factors that an inexact split starts with; the bound adds more where it needs them.
    pub const LEADING_FACTORS: usize = 12;
    /// Beyond this many, a Newton step costs more than the bound gains.
    pub const MOST_FACTORS: usize = 96;
    /// If with this many factors this share of the relaxation's variance is still missing, no more will close the gap.
    pub const FACTORS_TO_TELL: usize = 32;
    pub const HOPELESS_SHARE: f64 = 0.25;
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
    pub const TABU_STEPS: usize = 4;
    pub const CLIMBS: usize = 8;
    pub const NODES: usize = 8;
    /// The steps of a tabu search on the floor, and of `polish` for each round of effort.
    pub const STEPS_ON_THE_FLOOR: usize = 12;
    pub const POLISHING_STEPS: usize = 25;
    /// So many rounds are short. They are the default effort.
    pub const SHORT: usize = 8;
    /// Beyond this gap the portfolio is as likely to be at fault as the bound, and neighbourhoods are searched.
    pub const WIDE: f64 = 5e-3;
    /// If the short rounds leave a gap above the first number, or no portfolio, overtime goes on until it is the second.
    pub const WORTH_OVERTIME: f64 = 3e-3;
    pub const GOOD_ENOUGH: f64 = 1e-3;
    /// It ends once the rounds have done this much work, which takes about a second, or twice that without a portfolio.
    pub const MOST_WORK: usize = 10_000_000;
    /// Each of its turns opens so many nodes.
    pub const NODES_OF_A_TURN: usize = 32;
    /// Without overtime, a tree with so few open nodes goes on while it stays that narrow, for up to so many more rounds' nodes.
    pub const FEW_OPEN: usize = 48;
    pub const EXTRA_WAVES: usize = 16;
    /// So few nodes do not close a wider gap than this.
    pub const WITHIN_REACH: f64 = 0.02;
    /// A later round opens this many nodes for each time that the short rounds fit into it, up to a limit.
    pub const LONG_NODES: usize = 32;
    pub const MOST_GROWTH: usize = 16;
    /// A node on the floor costs about this many others.
    pub const NODE_COST_ON_THE_FLOOR: usize = 4;
    /// While that tree raises the bound, the tree on pieces gets one in so many of its nodes.
    pub const SHARE_BESIDE_THE_FLOOR: usize = 16;
    /// With a gap this wide under a split that understates risk, no tree will close it. The work then goes to this many
    /// tabu searches.
    pub const LOOSE: f64 = 0.2;
    pub const WALKERS: usize = 4;
    pub const LONG_WALK: usize = 25;
    /// So many of a round's relaxations on the floor are rounded.
    pub const LEADS: usize = 3;
    /// A proof that is still open after this many rounds will be long, and repays a diagonal made for its relaxation.
    pub const BEFORE_A_WEIGHTED_SPLIT: usize = 16;
    /// With so few undecided assets the tree closes the gap sooner than local search, and gets its share of the work.
    pub const NEARLY_DECIDED: usize = 12;
    pub const MORE_NODES: usize = 2;
    /// Without variance, swaps find more for their time than nodes do.
    pub const FEWER_NODES_IF_LINEAR: usize = 4;
    pub const MORE_STEPS_IF_LINEAR: usize = 3;
    /// The form errs about as much on the portfolios that give the bound as on the best one, and the gap has both.
    pub const ERRORS_OF_THE_FORM: f64 = 3.0;
    /// A dense matrix without factor structure makes each step this many times dearer, unless positions are so large
    /// that supports are small.
    pub const DENSE_STEP_COST: usize = 4;
    pub const LARGE_POSITION: f64 = 0.04;
    /// With fewer names than this, each is large enough for the short rounds' nodes to close most of the gap.
    pub const MANY_NAMES: usize = 150;
    /// With more, in a large universe, a round is dear, and must gain this share of the scale to earn another.
    pub const WORTH_A_ROUND: f64 = 5e-4;
    /// Within this gap, swaps seldom gain that much.
    pub const GOOD_ENOUGH_IF_BROAD: f64 = 1.5e-3;
    /// While there is no portfolio, a round begins with a descent of up to so many steps on the broken limits.
    pub const SEEKING_STEPS: usize = 40;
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
    pub const FIXED_ONE_IN: usize = 2;
    pub const HELD_ONE_IN: usize = 12;
}

/// Branch and bound.
pub(super) mod tree {
    /// Beyond this much memory in open nodes the search goes depth first, which adds little.
    pub const MOST_BYTES: usize = 256 << 20;
    /// Beyond this gap at a node, few supports near it keep the rows.
    pub const WIDE: f64 = 0.015;
    /// A wave grows by one node for so many that were opened before it, up to a size that keeps many cores busy.
    pub const TAKEN_PER_NODE_OF_A_WAVE: usize = 16;
    pub const LARGEST_WAVE: usize = 64;
    /// Nodes are closed a little inside the gap asked for, so that rounding cannot leave the gap just open.
    pub const SHARE_OF_THE_GAP: f64 = 0.9;
    pub const LEAST_GAP: f64 = 1e-9;
    /// A node is solved to this share of its distance from the cutoff.
    pub const SHARE_OF_THE_DISTANCE: f64 = 0.25;
    /// A node is rounded if so few assets are undecided, and otherwise every so many nodes.
    pub const FEW_UNDECIDED: usize = 2;
    pub const ROUNDING_EVERY: usize = 16;
    /// A dive and a descent from it find the best portfolios. The nodes between two grow from the first number to the
    /// second, as one in so many of the nodes opened.
    pub const DIVING_EVERY: (usize, usize) = (4, 256);
    pub const NODES_PER_NODE_BETWEEN_DIVES: usize = 16;
    /// Under a wide gap they are seldom good, and neighbourhoods find more.
    pub const NODES_PER_NODE_BETWEEN_DIVES_IF_WIDE: usize = 2;
    pub const DESCENT: usize = 10;
    /// A dive turns back where it lies this many of its node's gaps above the best portfolio, which no descent makes up.
    pub const HOPELESS_DIVE: f64 = 2.0;
    /// Beyond this many nodes, dives run beside the next round's nodes.
    pub const IMPATIENT: usize = 16;
    /// Under a narrow gap any dive may close the tree, so in this many nodes each is made at once.
    pub const CLOSING_NODES: usize = 128;
    /// Without a portfolio, a depth-first search starts again from the lowest bound after this many nodes.
    pub const PLUNGE: usize = 64;
    /// Once the tree is past this many nodes, so many more branches are tried that have been seen fewer times than this.
    pub const YOUNG: usize = 64;
    /// Under a wide gap the tree will be large, and its first branches matter most.
    pub const YOUNG_IF_WIDE: usize = 8;
    pub const TRIALS: usize = 3;
    pub const RELIABLE: usize = 2;
    /// A side that gains nothing counts as gaining this share of the gap, so that the other side still tells.
    pub const LEAST_RISE: f64 = 1e-4;
    /// A count this near to a whole number is not worth a branch.
    pub const LEAST_FRACTION: f64 = 0.02;
}

/// Large neighbourhood search.
pub(super) mod neighbourhoods {
    /// So many searches go their own ways, each through so many neighbourhoods in a turn.
    pub const SEARCHES: usize = 2;
    pub const IN_A_TURN: usize = 3;
    /// After so many turns without a better portfolio, they become ever rarer.
    pub const PATIENCE: usize = 6;
    /// Many small trees find more than a few large ones.
    pub const NODES: usize = 8;
    /// The names that are set free at first and at least, and the share by which that number changes.
    pub const FIRST_FREED: usize = 8;
    pub const FEWEST_FREED: usize = 3;
    pub const CHANGE_ONE_IN: usize = 8;
    /// How much the relaxation's agreement protects a name, against a uniform draw from 0 to 1.
    pub const AGREEMENT: f64 = 0.3;
    /// A node must promise this share of the scale.
    pub const LEAST_GAIN: f64 = 5e-4;
}

/// Branch and bound on the floor.
pub(super) mod spatial {
    /// Each sweep shrinks the ranges of the exposures, which lowers their chords, which shrinks them again. A node has one.
    pub const SWEEPS_AT_THE_ROOT: usize = 8;
    /// A range under this share of the widest errs too little to be worth two programmes, and so does an end that is
    /// within this share of the range from the solution.
    pub const LEAST_WIDTH: f64 = 0.2;
    pub const LEAST_DISTANCE: f64 = 0.1;
    /// The reward that pulls an exposure to its end, in mean slopes of the objective on the way there.
    pub const TILT: f64 = 6.0;
    /// An interval is divided at least this share of its length from its ends.
    pub const MARGIN: f64 = 0.25;
    /// A weight between two pieces counts as an error at this share of a typical price.
    pub const BETWEEN_PIECES: f64 = 0.3;
    /// Impact is replaced by its tangents at the ends of so many stretches of each interval.
    pub const STRETCHES_OF_IMPACT: usize = 3;
    /// An error under this many typical costs is rounding.
    pub const LEAST_ERROR: f64 = 1e-9;
}

/// The simplex method on the floor.
pub(super) mod simplex {
    /// A share may be this far below 0.
    pub const FEASIBLE: f64 = 1e-8;
    /// Costs within this many typical ones are tied.
    pub const TIED: f64 = 1e-9;
    /// What is left of a ray's rate is rounding below this share of it. Following that would send the prices far off.
    pub const SPENT: f64 = 1e-9;
    /// Smaller pivots are rounding. The first basis can afford to be choosier.
    pub const LEAST_PIVOT: f64 = 1e-10;
    pub const LEAST_FIRST_PIVOT: f64 = 1e-7;
    /// The prices go this many typical costs past the cutoff, so that the margin for rounding does not undo that.
    pub const PAST_THE_CUTOFF: f64 = 1e-6;
    /// Each sweep over all variables adds this many assets to those that the pivots look at.
    pub const NEAREST: usize = 48;
    /// Ties can make the method go round in circles, which these end.
    pub const MOST_SWEEPS: usize = 30;
    pub const MOST_PIVOTS: usize = 200;
    /// A pivot costs the square of the rows, and each factor is one.
    pub const MOST_ROWS: usize = 160;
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
    /// A move reaches the scenarios within so many deviations of one position's loss from a tail's threshold. Of more than
    /// the second number, a sample stands for all.
    pub const REACH_OF_A_MOVE: f64 = 1.5;
    pub const MOST_BENDS: usize = 96;
}

/// Tabu search.
pub(super) mod tabu {
    /// The pairs of assets that one step looks at, roughly, and the fewest outsiders among them.
    pub const PAIRS: usize = 2500;
    pub const FEWEST_OUTSIDERS: usize = 40;
    pub const FEWEST_OUTSIDERS_IF_LARGE: usize = 150;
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

/// Tabu search as best-subset regression.
pub(super) mod subsets {
    pub const STEPS: usize = 300;
    /// The weight of a row's penalty, in typical variances: it holds the row to about a ten-thousandth.
    pub const STEEPNESS: f64 = 1e3;
    /// An asset that the set explains but for this share of a typical variance cannot join it.
    pub const LEAST_CURVATURE: f64 = 1e-7;
    /// A walk begins with up to one random swap for so many names.
    pub const NAMES_PER_KICK: usize = 3;
    /// An asset stays out for at least this many times the root of the number of names.
    pub const TENURE_OUT: usize = 2;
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

/// The tree on groups that may be large.
pub(super) mod large_groups {
    pub const NODES_PER_ROUND: usize = 8;
    /// Every so many nodes, all groups are decided by that node's solution, which is solved with this little effort.
    pub const GUESSING_EVERY: usize = 4;
    pub const EFFORT_OF_A_GUESS: usize = 2;
    pub const SHARE_OF_THE_GAP: f64 = 0.5;
}

/// The frontier.
pub(super) mod frontier {
    /// For the most return, a typical alpha weighs this many times a typical asset's variance. A portfolio's variance is
    /// then about a ten-thousandth of the objective, and only its cap matters.
    pub const GREED: f64 = 100.0;
    /// The first cap lies this share above the least risk found, so that it has an inside.
    pub const ROOM: f64 = 1e-4;
    /// The least volatility is sought as a soft limit at this share of a known one.
    pub const SMALL_VOLATILITY: f64 = 1e-3;
}

/// The parts that scripts build heuristics from.
pub(super) mod parts {
    /// The most nodes in which a fit chooses its names' pieces, and the same for a construction, which is only a start.
    pub const NODES: usize = 400;
    pub const NODES_OF_A_START: usize = 1;
    /// A node must promise this many typical prices.
    pub const LEAST_GAIN: f64 = 1e-8;
    /// How often weights may slide on into the next piece.
    pub const MOST_SLIDES: usize = 4;
    /// The steps that raise a portfolio to the floor end at this gain, in typical prices, or at this number.
    pub const LEAST_LIFT_GAIN: f64 = 1e-5;
    pub const MOST_LIFTS: usize = 12;
    /// The share of the steps towards more risk that also take back an earlier bet.
    pub const UNDOING: f64 = 0.6;
}

/// Explanations.
pub(super) mod explain {
    /// A weight this near a bound is on it.
    pub const ON_BOUND: f64 = 1e-9;
    /// Bisection for a remedy ends within this share of it, or after so many steps.
    pub const CLOSE_ENOUGH: f64 = 0.01;
    pub const MOST_BISECTIONS: usize = 20;
    pub const MOST_DOUBLINGS: usize = 30;
    /// Searches at the edge of feasibility are slow, so they are limited by work, in assets times Newton steps. Twenty
    /// million take about a second. These are for one search, for refining one remedy, and for refining them all.
    pub const EFFORT: usize = 2;
    pub const ALLOWANCE_OF_A_PROBE: isize = 600_000;
    pub const ALLOWANCE_OF_A_REMEDY: isize = 1_800_000;
    pub const ALLOWANCE: isize = 7_000_000;
    /// All three grow in proportion beyond this many assets.
    pub const USUAL_ASSETS: usize = 600;
}

/// The tangents of the limits on risk.
pub(super) mod turns {
    /// On each side of a tail, a step turns the atoms that are on the wrong side, up to a limit, and so many more.
    pub const SPARE: usize = 6;
    pub const MOST_MISPLACED: usize = 24;
    /// A turn's room limits it already, so it has only this share of its row's damping.
    pub const DAMPING: f64 = 0.01;
    /// Shares follow their turns at the old price, unless the price grows by more than this factor.
    pub const MODEST_GROWTH: f64 = 1.25;
    /// So many of the latest planes are kept even without a share, and at most so many with one.
    pub const RECENT_PLANES: usize = 6;
    pub const MOST_PLANES: usize = 96;
    /// A pass may take this many times the usual steps, since each finds only one more plane.
    pub const MORE_STEPS: usize = 3;
    /// A risk may exceed its tangent by this much, in its limit's unit and in typical slopes, whichever is less.
    pub const LEEWAY: (f64, f64) = (2e-8, 1e-7);
    /// So many multiplications take as long as one asset does in one Newton step.
    pub const PRODUCTS_PER_WORK: usize = 130;
    /// Sorting out one scenario takes as long as so many, and so does one slope of a new plane.
    pub const PRODUCTS_OF_A_SCENARIO: usize = 150;
    pub const PRODUCTS_OF_A_SLOPE: usize = 100;
}
