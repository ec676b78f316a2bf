//! Curves and their kernels, between R's description of them and the core's.

use crate::bridge::{Input, respond};
use extendr_api::prelude::*;
use limen_core::component::curve::{
    Blend, Curve, Factor, Kernel, Path, Product, Purpose, Role, TimeScales, Times, correlation,
};
use limen_core::error::{Error, Result};
use std::sync::Arc;

/// R counts warps from one, and writes none as zero or leaves it out.
fn optional_index(code: f64) -> Option<usize> {
    (code as usize).checked_sub(1)
}

pub fn read_curve(term: &Input) -> Result<Curve> {
    let purpose = match term.text("purpose")?.as_str() {
        "single" => Purpose::Single,
        "mean" => Purpose::Mean,
        "deviation" => Purpose::Deviation,
        other => return Err(Error::Internal(format!("unknown purpose {other}"))),
    };
    let own = term.list("scales")?;
    let scales = TimeScales {
        first: own.number("first")?,
        span: own.number("span")?,
        closest: own.number("closest")?,
        gap: own.number("gap")?,
    };
    let levels = term.optional_indices("level")?;
    let blend = |is_reach: f64| {
        if is_reach == 0.0 {
            Blend::Odds
        } else {
            Blend::Reach
        }
    };
    let blends = term.numbers("is_reach")?.into_iter().map(blend).collect();
    let times = Times::new(term.matrix("times")?.as_ref(), blends, |point| {
        levels[point].is_some()
    });
    let mut curve = Curve::new(read_kernel(&term.list("kernel")?)?, times, scales, purpose);
    curve.most_pivots = term.count("pivots")?;
    Ok(curve)
}

fn read_kernel(input: &Input) -> Result<Arc<Kernel>> {
    let factor = |input: &Input| {
        Ok(Factor {
            correlation: correlation(&input.text("shape")?, &|name| input.number(name))?,
            warp: input.number("warp").ok().and_then(optional_index),
        })
    };
    let product = |input: &Input| {
        Ok(Product {
            factors: input.indices("factors")?,
            growths: input.indices("growths").unwrap_or_default(),
            path: match input.text("path")?.as_str() {
                "level" => Path::Level,
                "line" => Path::Line,
                "rise" => Path::Rise,
                "fall" => Path::Fall,
                other => return Err(Error::Internal(format!("unknown path {other}"))),
            },
        })
    };
    let growth_clocks = input.numbers("growth_clocks").unwrap_or_default();
    Ok(Arc::new(Kernel {
        factors: input
            .lists("shapes")?
            .iter()
            .map(factor)
            .collect::<Result<_>>()?,
        products: input
            .lists("terms")?
            .iter()
            .map(product)
            .collect::<Result<_>>()?,
        growth_clocks: growth_clocks.into_iter().map(optional_index).collect(),
        bend: input.number("bend").ok().and_then(optional_index),
        keeps_units: input.flag("keeps_units")?,
        events: (input.lists("clocks")?.iter())
            .map(|clock| clock.numbers("events").unwrap_or_default())
            .collect(),
    }))
}

/// The word for each parameter, and its role: the same, but for length scales not in units of time.
#[extendr]
fn kernel_parameters(input: List) -> List {
    respond(input, |input| {
        let kernel = read_kernel(input)?;
        let describe = |role: Role| match role {
            Role::Lengthscale(i) if kernel.factors[i].correlation.period().is_some() => "periodic",
            Role::Lengthscale(i) if kernel.factors[i].warp.is_some() && !kernel.keeps_units => {
                "warped"
            }
            _ => kernel.word(role),
        };
        let words: Vec<&str> = kernel
            .roles()
            .into_iter()
            .map(|role| kernel.word(role))
            .collect();
        let roles: Vec<&str> = kernel.roles().into_iter().map(describe).collect();
        Ok(list!(words = words, roles = roles))
    })
}

extendr_module! {
    mod curve;
    fn kernel_parameters;
}
