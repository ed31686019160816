//! The mandates that come with the program, by name.

macro_rules! presets {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../scripts/mandates/", $name, ".toml")))),*] };
}

/// Each one's name and text. Its first line is a comment that describes it.
pub(crate) const PRESETS: &[(&str, &str)] =
    presets!("paper", "plain", "tracker", "concentrated", "long_short", "market_neutral", "ucits", "direct_index");
/// With fewer assets, 50 names and an active share of 0.6 leave next to no choice.
const FEWEST_FOR_AN_INDEX_FUND: usize = 150;

pub(crate) fn find(name: &str) -> Option<&'static str> {
    PRESETS.iter().find(|(known, _)| *known == name).map(|&(_, text)| text)
}

/// The name of the one that suits a data set. `has_members` says that its benchmark is made of its assets.
pub(crate) fn fitting(fewest_assets: usize, has_members: bool, has_alpha: bool) -> &'static str {
    match (has_members && fewest_assets >= FEWEST_FOR_AN_INDEX_FUND, has_alpha) {
        (false, _) => "plain",
        (true, false) => "tracker",
        (true, true) => "paper",
    }
}
