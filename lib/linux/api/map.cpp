// The C entry points of the map.
#include "arena/map.hpp"

#include "arena.hpp"
#include "linux/system/entropy.hpp"
#include "linux/system/quiet.hpp"

using namespace xmp;
using namespace xmp::os;
using arena::Bytes;
using arena::Map;
using arena::Status;

namespace {

template <Way way, class Body>
[[gnu::always_inline]] inline int on_map(xmp_arena* handle, const xmp_map* map, const void* caller,
                                         Body body) {
    return in_transaction<way>(handle, caller, [=](arena::Arena& it) {
        const bool sound =
            it.contains(map, sizeof *map) && reinterpret_cast<uintptr_t>(map) % 8 == 0;
        return sound ? body(Map(it, *reinterpret_cast<const arena::MapState*>(map)))
                     : Status::no_map;
    });
}

Bytes bytes_at(const void* address, size_t size, const char* what) {
    if (size != 0) {
        require_pointer(address, what);
    }
    return {static_cast<const char*>(address), size};
}

void lend(Bytes bytes, const void** address, size_t* size) {
    if (address != nullptr) {
        *address = bytes.data();
    }
    if (size != nullptr) {
        *size = bytes.size();
    }
}

uint64_t draw_seed() {
    const Quiet quiet;
    return random_bits();
}

}  // namespace

int xmp_map_put(xmp_arena* arena, xmp_map* map, const void* key, size_t key_size, const void* value,
                size_t value_size) {
    return on_map<Way::write>(arena, map, XMP_CALLER, [=](Map it) {
        return it.put(bytes_at(key, key_size, "the key"), bytes_at(value, value_size, "the value"),
                      draw_seed);
    });
}

int xmp_map_get(xmp_arena* arena, const xmp_map* map, const void* key, size_t key_size,
                const void** value, size_t* value_size) {
    return on_map<Way::read>(arena, map, XMP_CALLER, [=](Map it) {
        Bytes found;
        const Status status = it.get(bytes_at(key, key_size, "the key"), found);
        lend(found, value, value_size);
        return status;
    });
}

int xmp_map_erase(xmp_arena* arena, xmp_map* map, const void* key, size_t key_size) {
    return on_map<Way::write>(arena, map, XMP_CALLER,
                              [=](Map it) { return it.erase(bytes_at(key, key_size, "the key")); });
}

int xmp_map_clear(xmp_arena* arena, xmp_map* map) {
    return on_map<Way::write>(arena, map, XMP_CALLER, [](Map it) { return it.clear(); });
}

int xmp_map_next(xmp_arena* arena, const xmp_map* map, xmp_map_cursor* cursor,
                 xmp_map_entry* entry) {
    return on_map<Way::read>(arena, map, XMP_CALLER, [=](Map it) {
        require_pointer(cursor, "the cursor");
        require_pointer(entry, "the place for the result");
        arena::MapCursor place{cursor->opaque[0], cursor->opaque[1]};
        Bytes key;
        Bytes value;
        const Status status = it.next(place, key, value);
        *cursor = {{place.position, place.node}};
        *entry = {key.data(), key.size(), value.data(), value.size()};
        return status;
    });
}

size_t xmp_map_size(const xmp_map* map) {
    return map != nullptr ? reinterpret_cast<const arena::MapState*>(map)->count : 0;
}
