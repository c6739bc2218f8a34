#include "tables.hpp"

#include <algorithm>
#include <cerrno>
#include <set>

#include "inspect/inspect.hpp"
#include "support/machine.hpp"

namespace xmpctl {
namespace {

namespace inspect = xmp::inspect;
using program::Field;
using program::Row;
using program::Table;

Field absent(const char* name) {
    return {name, nullptr};
}

Field number(const char* name, std::optional<uint64_t> value) {
    return value ? Field{name, *value} : absent(name);
}

Row row_of(const inspect::Core& core) {
    return {number("core", core.id),
            number("pid", core.pid),
            number("tid", core.tid),
            {"program", escaped(core.program)},
            {"alive", core.alive}};
}

Row row_of(const inspect::Object& object) {
    return {{"name", escaped(object.name)},
            {"kind", object.kind},
            {"size", object.size},
            object.part_of ? Field{"part_of", escaped(*object.part_of)} : absent("part_of")};
}

Row row_of(const inspect::Mutex& mutex) {
    return {{"mutex", escaped(mutex.name)},
            {"state", std::string(mutex.state)},
            number("owner", mutex.owner_id),
            mutex.owner ? number("pid", mutex.owner->pid) : absent("pid"),
            mutex.owner ? Field{"program", escaped(mutex.owner->program)} : absent("program"),
            {"sleepers", mutex.sleepers}};
}

Row row_of(const inspect::Barrier& barrier) {
    return {{"barrier", escaped(barrier.name)}, number("count", barrier.count),
            number("arrived", barrier.arrived), number("members", barrier.members),
            {"broken", barrier.broken},         number("broken_by", barrier.broken_by)};
}

std::string described(const inspect::Core& core) {
    return "pid " + std::to_string(core.pid) + " (" + escaped(core.program) + ", core " +
           std::to_string(core.id) + ')';
}

std::string awaited_by(const inspect::Wait& wait) {
    if (!wait.object) {
        return "(unnamed)";
    }
    return escaped(*wait.object) + (wait.offset ? '+' + std::to_string(*wait.offset) : "");
}

Field pids(const char* name, const std::vector<inspect::Core>& cores) {
    std::string list;
    for (const inspect::Core& core : cores) {
        list += (list.empty() ? "" : ",") + std::to_string(core.pid);
    }
    return list.empty() ? absent(name) : Field{name, list};
}

Row row_of(const inspect::RwLock& lock) {
    return {{"rwlock", escaped(lock.name)},
            {"state", std::string(lock.state)},
            lock.writer ? number("writer_pid", lock.writer->pid) : absent("writer_pid"),
            number("readers", lock.readers.size()),
            pids("reader_pids", lock.readers)};
}

Row row_of(const inspect::Semaphore& semaphore) {
    return {{"semaphore", escaped(semaphore.name)},
            number("value", semaphore.value),
            {"undo", semaphore.undo},
            pids("holder_pids", semaphore.holders)};
}

Row row_of(const inspect::Queue& queue) {
    return {{"queue", escaped(queue.name)},
            number("capacity", queue.capacity),
            number("message_size", queue.message_size),
            number("queued", queue.queued),
            number("claimed", queue.claimed),
            number("reserved", queue.reserved),
            {"closed", queue.closed},
            pids("claimer_pids", queue.claimers),
            pids("reserver_pids", queue.reservers)};
}

Row row_of(const inspect::Arena& arena) {
    const inspect::RwLock& lock = arena.lock;
    return {{"arena", escaped(lock.name)},
            {"state", std::string(arena.damaged ? "damaged" : lock.state)},
            lock.writer ? number("writer_pid", lock.writer->pid) : absent("writer_pid"),
            pids("reader_pids", lock.readers),
            number("size", arena.size),
            number("used", arena.used),
            number("free", arena.free),
            number("recoveries", arena.recoveries)};
}

Row row_of(const inspect::Wait& wait) {
    return {number("waiter", wait.core.id),
            number("pid", wait.core.pid),
            {"program", escaped(wait.core.program)},
            {"kind", wait.kind},
            {"object", awaited_by(wait)},
            {"seconds", wait.seconds},
            pids("needs_pids", wait.blockers)};
}

Row row_of(const inspect::Deadlock& cycle) {
    std::string story = described(cycle.front().core);
    for (size_t i = 0; i < cycle.size(); ++i) {
        story += (i == 0 ? " waits for " : ", which waits for ") + cycle[i].kind + ' ' +
                 awaited_by(cycle[i]) + ", and so for " +
                 described(cycle[(i + 1) % cycle.size()].core);
    }
    return {{"deadlock", story}};
}

template <class Item>
Table table_of(const char* name, const std::vector<Item>& items) {
    Table table{name, {}};
    for (const Item& item : items) {
        table.rows.push_back(row_of(item));
    }
    return table;
}

// Dead threads go, and so do the parts of guarded data, but for the state of its lock.
void leave_out_details(inspect::Snapshot& segment) {
    std::erase_if(segment.cores, [](const inspect::Core& core) { return !core.alive; });
    std::set<std::string> parts;
    std::set<std::string> guarded;
    for (const inspect::Object& object : segment.objects) {
        if (object.part_of) {
            parts.insert(object.name);
            guarded.insert(*object.part_of);
        }
    }
    const auto is_part = [&](const auto& object) { return parts.contains(object.name); };
    std::erase_if(segment.objects, is_part);
    std::erase_if(segment.semaphores, is_part);
    for (inspect::Object& object : segment.objects) {
        object.kind = guarded.contains(object.name) ? "guarded data" : object.kind;
    }
}

Row listed(const inspect::Place& place) {
    Row row{{"name", escaped(place.name.substr(1))},
            {"state", std::string("ok")},
            absent("in_use"),
            absent("backend"),
            absent("cache"),
            absent("size"),
            absent("living_cores"),
            absent("objects")};
    try {
        row[2].value = inspect::in_use(place);
        const inspect::Snapshot segment = inspect::snapshot(place);
        row[3].value = program::backend_name(segment.options.backend);
        row[4].value = program::cache_name(segment.options.cache);
        row[5].value = segment.options.size;
        row[6].value =
            static_cast<uint64_t>(std::ranges::count(segment.cores, true, &inspect::Core::alive));
        row[7].value = uint64_t{segment.objects.size()};
    } catch (const inspect::Error& error) {
        row[1].value = std::string(error.code == EBADMSG  ? "damaged"
                                   : error.code == EAGAIN ? "unfinished"
                                   : error.code == EPROTO ? "incompatible"
                                                          : "unreadable");
    }
    return row;
}

}  // namespace

program::Report list_segments() {
    Table table{"segments", {}};
    for (const inspect::Place& place : inspect::segments()) {
        table.rows.push_back(listed(place));
    }
    return {{}, {table}};
}

program::Report show_segment(const inspect::Place& place, bool all) {
    inspect::Snapshot segment = inspect::snapshot(place);
    const auto dead = std::ranges::count(segment.cores, false, &inspect::Core::alive);
    if (!all) {
        leave_out_details(segment);
    }
    Table objects = table_of("objects", segment.objects);
    for (Row& row : objects.rows) {
        row.resize(row.size() - (all ? 0 : 1));  // nothing is left that is a part
    }
    Table cores = table_of("cores", segment.cores);
    for (size_t i = 0; i < segment.cores.size(); ++i) {
        program::add_counters(cores.rows[i], segment.options, segment.cores[i].counters);
    }
    Row fields = program::describe(segment.options);
    fields.insert(fields.begin(),
                  {{"name", escaped(place.name.substr(place.name == place.path ? 0 : 1))},
                   {"in_use", inspect::in_use(place)}});
    fields.insert(
        fields.end(),
        {number("size", segment.options.size), number("max_cores", segment.options.max_cores),
         number("cache_line", XMP_CACHE_LINE), number("free", segment.free),
         number("free_for_names", segment.free_for_names),
         number("dead_cores", static_cast<uint64_t>(dead)), number("deaths", segment.deaths),
         number("recoveries", segment.recoveries)});
    return {fields,
            {cores, objects, table_of("mutexes", segment.mutexes),
             table_of("barriers", segment.barriers), table_of("rwlocks", segment.rwlocks),
             table_of("semaphores", segment.semaphores), table_of("queues", segment.queues),
             table_of("arenas", segment.arenas), table_of("waits", segment.waits),
             table_of("deadlocks", segment.deadlocks)}};
}

std::string escaped(std::string_view text) {
    std::string result;
    for (const char letter : text) {
        const auto byte = static_cast<unsigned char>(letter);
        if (byte > ' ' && byte < 0x7F && byte != '\\') {
            result += letter;
        } else {
            constexpr char digits[] = "0123456789abcdef";
            result += {'\\', 'x', digits[byte / 16], digits[byte % 16]};
        }
    }
    return result;
}

}  // namespace xmpctl
