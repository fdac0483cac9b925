//! Converts the caller's raw pointers to references. Each pointer must be null, or valid for its length during the
//! call. Every `name` parameter is the argument's name, for error messages.
//!
//! The caller's buffers may overlap, but Rust references must not. So a function must finish reading its inputs before
//! it borrows an output, and must call [`check_disjoint`] before it borrows two outputs.

use std::ffi::{CStr, OsStr, c_char};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::status::{CallResult, Failure};

#[cold]
fn invalid_pointer(name: &str, why: &str) -> Failure {
    Failure::bad_argument(format!("{name} is {why}"))
}

/// Fails if `pointer` is null or misaligned, or if `len` items are too many for a slice.
#[inline(always)]
fn check<T>(name: &str, pointer: *const T, len: usize) -> CallResult {
    if pointer.is_null() {
        Err(invalid_pointer(name, "null"))
    } else if !pointer.is_aligned() {
        Err(invalid_pointer(name, "not aligned"))
    } else if len > isize::MAX as usize / size_of::<T>() {
        Err(invalid_pointer(name, "too long"))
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
pub(crate) fn check_disjoint<A, B>(first: (&str, *mut A, usize), second: (&str, *mut B, usize)) -> CallResult {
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

/// Borrows one input value. Fails if `pointer` is null or misaligned.
#[inline(always)]
pub(crate) unsafe fn input<'a, T>(name: &str, pointer: *const T) -> CallResult<&'a T> {
    check(name, pointer, 1)?;
    // SAFETY: the pointer is not null, so the caller guarantees that it is valid.
    Ok(unsafe { &*pointer })
}

/// Borrows one output value, which may be uninitialized.
#[inline(always)]
pub(crate) unsafe fn output<'a, T>(name: &str, pointer: *mut T) -> CallResult<&'a mut MaybeUninit<T>> {
    check(name, pointer, 1)?;
    // SAFETY: the pointer is not null, so the caller guarantees that it is valid.
    Ok(unsafe { &mut *pointer.cast() })
}

/// Borrows an input array. If `len` is 0, `pointer` may be null, as the data of an empty `std::vector` is.
#[inline(always)]
pub(crate) unsafe fn input_slice<'a, T>(name: &str, pointer: *const T, len: usize) -> CallResult<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    check(name, pointer, len)?;
    // SAFETY: the pointer is not null, so the caller guarantees that it is valid for `len` items.
    Ok(unsafe { std::slice::from_raw_parts(pointer, len) })
}

/// Borrows an initialized array for reading and writing. If `len` is 0, `pointer` may be null.
#[inline(always)]
pub(crate) unsafe fn slice_mut<'a, T>(name: &str, pointer: *mut T, len: usize) -> CallResult<&'a mut [T]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check(name, pointer, len)?;
    // SAFETY: the pointer is not null, so the caller guarantees that it is valid for `len` items.
    Ok(unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

/// Borrows an output array. The array may be uninitialized, so it is first filled with `value`.
#[inline(always)]
pub(crate) unsafe fn output_slice<'a, T: Copy>(
    name: &str,
    pointer: *mut T,
    len: usize,
    value: T,
) -> CallResult<&'a mut [T]> {
    // SAFETY: the same pointer and length, and each item is written before it is read.
    unsafe {
        slice_mut(name, pointer.cast::<MaybeUninit<T>>(), len)?.fill(MaybeUninit::new(value));
        slice_mut(name, pointer, len)
    }
}

/// Borrows the bytes of a string. If `len` is `None`, the string must be NUL-terminated.
#[inline(always)]
pub(crate) unsafe fn text<'a>(name: &str, pointer: *const c_char, len: Option<usize>) -> CallResult<&'a [u8]> {
    // SAFETY: the pointer is null or valid, for the length or up to a NUL.
    unsafe {
        match len {
            Some(len) => input_slice(name, pointer.cast(), len),
            None => check(name, pointer, 1).map(|()| CStr::from_ptr(pointer).to_bytes()),
        }
    }
}

/// Copies a NUL-terminated path.
pub(crate) unsafe fn path(pointer: *const c_char) -> CallResult<PathBuf> {
    // SAFETY: a path ends at a NUL.
    Ok(PathBuf::from(OsStr::from_bytes(unsafe { text("path", pointer, None) }?)))
}

/// Boxes the result of `make` and writes the handle to `*pointer`. If `make` fails, `*pointer` is null.
pub(crate) unsafe fn create_handle<T>(
    name: &str,
    pointer: *mut *mut T,
    make: impl FnOnce() -> CallResult<T>,
) -> CallResult {
    // SAFETY: the pointer is null or valid.
    let handle = unsafe { output(name, pointer) }?.write(std::ptr::null_mut());
    *handle = Box::into_raw(Box::new(make()?));
    Ok(())
}

/// Frees a handle that [`create_handle`] returned. Does nothing if it is null.
pub(crate) unsafe fn free_handle<T>(handle: *mut T) -> CallResult {
    if !handle.is_null() {
        // SAFETY: the handle came from `Box::into_raw`, and the caller gives it up.
        drop(unsafe { Box::from_raw(handle) });
    }
    Ok(())
}
