//! Function pointers whose [`Cpu`] is selected once, for calls so short that dispatching on each would be measurable.

use super::{Cpu, Scalar};

/// A function that can be compiled for each instruction set ([`Cpu`]), and then called through a pointer. It takes a
/// shared structure, a mutable state and a word id.
pub(crate) trait Generic<Shared, Own: ?Sized, Output> {
    fn run(cpu: impl Cpu, shared: &Shared, own: &mut Own, word: u32) -> Output;
}

/// A pointer to a [`Generic`] function, compiled for the fastest instruction set ([`Cpu`]) that this machine supports.
pub(crate) struct Routine<Shared, Own: ?Sized, Output>(unsafe fn(&Shared, &mut Own, u32) -> Output);

impl<Shared, Own: ?Sized, Output> Routine<Shared, Own, Output> {
    pub(crate) fn new<G: Generic<Shared, Own, Output>>() -> Self {
        #[cfg(target_arch = "x86_64")]
        if super::Avx2::detect().is_some() {
            return Self(super::avx2::run_generic::<G, Shared, Own, Output>);
        }
        Self(|shared, own, word| G::run(Scalar, shared, own, word))
    }

    #[inline(always)]
    pub(crate) fn call(&self, shared: &Shared, own: &mut Own, word: u32) -> Output {
        // SAFETY: the function's only requirement is the CPU features, which `new` has detected.
        unsafe { self.0(shared, own, word) }
    }
}
