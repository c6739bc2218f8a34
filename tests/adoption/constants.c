/* Programs have these values compiled in, where abidiff cannot see them. */
#include <xmp/xmp.h>

#define KEEPS(name, value) typedef char keeps_##name[(name) == (value) ? 1 : -1]

KEEPS(XMP_FOREVER, 0xFFFFFFFFFFFFFFFF);
KEEPS(XMP_BARRIER_SERIAL, -1);
KEEPS(XMP_SEGMENT_CREATE_ONLY, 1);
KEEPS(XMP_SEGMENT_OPEN_ONLY, 2);
KEEPS(XMP_SEGMENT_ALLOW_OTHER_USER, 4);
KEEPS(XMP_SEGMENT_ALLOW_NO_RECOVERY, 8);
KEEPS(XMP_BACKEND_NATIVE, 1);
KEEPS(XMP_BACKEND_S32C1I, 2);
KEEPS(XMP_CACHE_COHERENT, 1);
KEEPS(XMP_CACHE_WRITEBACK, 2);
KEEPS(XMP_CACHE_WRITETHROUGH, 3);

#if XMP_LIBRARY_VERSION < 10000
#error "the version must be usable by the preprocessor"
#endif
