//! What each entry of a state-space search stands for.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Coefficient,
    AnswerCoefficient,
    Transition,
    StateSd,
    Sigma,
    AnswerLoading,
    /// Those of a random term.
    EffectSd,
    Correlation,
}

impl Role {
    pub fn is_sd(self) -> bool {
        matches!(self, Self::StateSd | Self::Sigma | Self::EffectSd)
    }

    pub fn is_correlation(self) -> bool {
        matches!(self, Self::Transition | Self::Correlation)
    }
}
