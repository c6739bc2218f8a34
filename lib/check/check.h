/* The checker's flags put this before every source, so that gcc expands no copy in place, unseen.
 * It comes after all -D options, however they were passed. */
#pragma GCC system_header

#undef _FORTIFY_SOURCE

/* The checker would take the inlined code for the program's own. */
#undef XMP_NO_INLINE
#define XMP_NO_INLINE 1

/* For a source that names the built-in functions, or defines _FORTIFY_SOURCE itself. */
#if !defined __clang__ && !defined __ASSEMBLER__ && !defined __cplusplus
void* xmp_check_copy(void*, const void*, __SIZE_TYPE__) __asm__("memmove");
void* xmp_check_fill(void*, int, __SIZE_TYPE__) __asm__("memset");
#define __builtin_memcpy(...) xmp_check_copy(__VA_ARGS__)
#define __builtin_memmove(...) xmp_check_copy(__VA_ARGS__)
#define __builtin_memset(...) xmp_check_fill(__VA_ARGS__)
#define __builtin___memcpy_chk(to, from, size, room) xmp_check_copy(to, from, size)
#define __builtin___memmove_chk(to, from, size, room) xmp_check_copy(to, from, size)
#define __builtin___memset_chk(to, byte, size, room) xmp_check_fill(to, byte, size)
#endif
