//! The R bindings of limen: convert, call the core, return. Failures go back as data.

use extendr_api::prelude::*;

#[cfg(target_os = "linux")]
mod allocator;
mod arma;
mod bridge;
mod curve;
mod donor;
mod expression;
mod filter;
mod gp;
mod inference;
mod latent;
mod lmm;
mod nlmm;
mod pooling;
mod sample;
mod storage;
mod terms;
mod truncated;

extendr_module! {
    mod limen;
    use arma;
    use bridge;
    use curve;
    use donor;
    use filter;
    use gp;
    use lmm;
    use nlmm;
    use pooling;
    use sample;
    use storage;
    use terms;
    use truncated;
}
