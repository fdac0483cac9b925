//! The caller's pointers as references. Each must be null, or valid for its length while the call lasts.
//!
//! The caller's buffers may overlap, and references must not. So a function is done with its inputs before it borrows an
//! output, and calls [`check_disjoint`] before it borrows two outputs.

use std::ffi::{CStr, OsStr, c_char};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::status::{Failure, Outcome};

#[cold]
fn unusable(name: &str, why: &str) -> Failure {
    Failure::bad_argument(format!("{name} is {why}"))
}

#[inline(always)]
fn check<T>(name: &str, pointer: *const T, len: usize) -> Outcome {
    if pointer.is_null() {
        Err(unusable(name, "null"))
    } else if !pointer.is_aligned() {
        Err(unusable(name, "not aligned"))
    } else if len > isize::MAX as usize / size_of::<T>() {
        Err(unusable(name, "too long"))
    } else {
        Ok(())
    }
}

#[cold]
fn overlapping(first: &str, second: &str) -> Failure {
    Failure::bad_argument(format!("{first} and {second} are both written to, so they must not overlap"))
}

/// Fails if two outputs share a byte. Each is given as its name, its pointer and its number of items.
#[inline(always)]
pub(crate) fn check_disjoint<A, B>(first: (&str, *mut A, usize), second: (&str, *mut B, usize)) -> Outcome {
    let ((a_name, a, a_len), (b_name, b, b_len)) = (first, second);
    if a_len == 0 || b_len == 0 {
        return Ok(());
    }
    check(a_name, a, a_len)?;
    check(b_name, b, b_len)?;
    let a_end = a.addr().saturating_add(a_len * size_of::<A>());
    let b_end = b.addr().saturating_add(b_len * size_of::<B>());
    if a.addr() < b_end && b.addr() < a_end { Err(overlapping(a_name, b_name)) } else { Ok(()) }
}

#[inline(always)]
pub(crate) unsafe fn item<'a, T>(name: &str, pointer: *const T) -> Outcome<&'a T> {
    check(name, pointer, 1)?;
    // SAFETY: it is not null, and so is valid.
    Ok(unsafe { &*pointer })
}

/// A place for a result.
#[inline(always)]
pub(crate) unsafe fn place<'a, T>(name: &str, pointer: *mut T) -> Outcome<&'a mut MaybeUninit<T>> {
    check(name, pointer, 1)?;
    // SAFETY: it is not null, and so is valid.
    Ok(unsafe { &mut *pointer.cast() })
}

/// An empty array may be null, as that of a `std::vector` is.
#[inline(always)]
pub(crate) unsafe fn items<'a, T>(name: &str, pointer: *const T, len: usize) -> Outcome<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    check(name, pointer, len)?;
    // SAFETY: it is not null, and so is valid for `len` items.
    Ok(unsafe { std::slice::from_raw_parts(pointer, len) })
}

#[inline(always)]
pub(crate) unsafe fn items_mut<'a, T>(name: &str, pointer: *mut T, len: usize) -> Outcome<&'a mut [T]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check(name, pointer, len)?;
    // SAFETY: it is not null, and so is valid for `len` items.
    Ok(unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

/// An array for results, which need not have values yet, and so is filled with `value` first.
#[inline(always)]
pub(crate) unsafe fn filled<'a, T: Copy>(name: &str, pointer: *mut T, len: usize, value: T) -> Outcome<&'a mut [T]> {
    // SAFETY: the same pointer and length, and each item is written before it is read.
    unsafe {
        items_mut(name, pointer.cast::<MaybeUninit<T>>(), len)?.fill(MaybeUninit::new(value));
        items_mut(name, pointer, len)
    }
}

/// Without a length, the text ends at its first NUL.
#[inline(always)]
pub(crate) unsafe fn text<'a>(name: &str, pointer: *const c_char, len: Option<usize>) -> Outcome<&'a [u8]> {
    // SAFETY: the pointer is null or valid, for the length or up to a NUL.
    unsafe {
        match len {
            Some(len) => items(name, pointer.cast(), len),
            None => check(name, pointer, 1).map(|()| CStr::from_ptr(pointer).to_bytes()),
        }
    }
}

/// Returns a copy of a path.
pub(crate) unsafe fn path(pointer: *const c_char) -> Outcome<PathBuf> {
    // SAFETY: a path ends at a NUL.
    Ok(PathBuf::from(OsStr::from_bytes(unsafe { text("path", pointer, None) }?)))
}

/// Hands what `make` gives to the caller, or else null.
pub(crate) unsafe fn hand_out<T>(name: &str, pointer: *mut *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    // SAFETY: it is null or valid.
    let handle = unsafe { place(name, pointer) }?.write(std::ptr::null_mut());
    *handle = Box::into_raw(Box::new(make()?));
    Ok(())
}

/// Frees what [`hand_out`] gave, unless it is null.
pub(crate) unsafe fn take_back<T>(handle: *mut T) -> Outcome {
    if !handle.is_null() {
        // SAFETY: it came from a box, and the caller gives it up.
        drop(unsafe { Box::from_raw(handle) });
    }
    Ok(())
}
