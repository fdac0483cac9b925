//! A function whose [`Cpu`] is chosen once, for calls so short that choosing each time would show.

use super::{Cpu, Scalar};

/// A function of a shared structure, a state and a word, which is generic over the processor.
pub(crate) trait Generic<Shared, Own: ?Sized, Output> {
    fn run(cpu: impl Cpu, shared: &Shared, own: &mut Own, word: u32) -> Output;
}

/// A [`Generic`] function, compiled for the best [`Cpu`] of this machine.
pub(crate) struct Routine<Shared, Own: ?Sized, Output>(unsafe fn(&Shared, &mut Own, u32) -> Output);

impl<Shared, Own: ?Sized, Output> Routine<Shared, Own, Output> {
    pub(crate) fn of<G: Generic<Shared, Own, Output>>() -> Self {
        #[cfg(target_arch = "x86_64")]
        if super::Avx2::detect().is_some() {
            return Self(super::avx2::run_generic::<G, Shared, Own, Output>);
        }
        Self(|shared, own, word| G::run(Scalar, shared, own, word))
    }

    #[inline(always)]
    pub(crate) fn call(&self, shared: &Shared, own: &mut Own, word: u32) -> Output {
        // SAFETY: all that the function asks is the processor's features, and `of` has detected them.
        unsafe { self.0(shared, own, word) }
    }
}
