//! Kernels, between R's description of them and the core's.

use crate::bridge::{Input, respond};
use extendr_api::prelude::*;
use limen_core::component::curve::{Factor, Kernel, Product, Role, correlation};
use limen_core::error::Result;
use std::sync::Arc;

/// R counts warps from one, and writes none as zero or leaves it out.
fn optional_index(code: f64) -> Option<usize> {
    (code as usize).checked_sub(1)
}

pub fn read_kernel(input: &Input) -> Result<Arc<Kernel>> {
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
            Role::Lengthscale(i) if kernel.factors[i].warp.is_some() => "warped",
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
