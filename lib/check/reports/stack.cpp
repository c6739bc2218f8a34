#include "stack.hpp"

#include <dwarf.h>
#include <elfutils/libdw.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <link.h>
#include <unistd.h>

#include <filesystem>
#include <sstream>
#include <vector>

namespace xmp::check {
namespace {

namespace fs = std::filesystem;

struct Position {
    fs::path file;
    uint64_t line;
};

struct Search {
    uintptr_t address;
    std::ostream& out;
};

int describe_if_inside(dl_phdr_info* module, size_t /*size*/, void* context) {
    const auto& search = *static_cast<Search*>(context);
    const uintptr_t address = search.address - module->dlpi_addr;
    for (size_t i = 0; i < module->dlpi_phnum; ++i) {
        const auto& part = module->dlpi_phdr[i];
        if (part.p_type == PT_LOAD && address - part.p_vaddr < part.p_memsz) {
            std::error_code ignored;
            const char* path = *module->dlpi_name != 0 ? module->dlpi_name : "/proc/self/exe";
            search.out << "0x" << std::hex << address << ' '
                       << fs::canonical(path, ignored).string() << '\n';
            return 1;
        }
    }
    return 0;
}

uint64_t number(Dwarf_Die& entry, unsigned name) {
    Dwarf_Attribute attribute;
    Dwarf_Word value = 0;
    dwarf_formudata(dwarf_attr(&entry, name, &attribute), &value);
    return value;
}

// Adds the calls that were inlined at `address`, innermost first.
void add_inlined(Dwarf_Die& parent, Dwarf_Files* files, uint64_t address,
                 std::vector<Position>& positions) {
    Dwarf_Die entry;
    for (int end = dwarf_child(&parent, &entry); end == 0; end = dwarf_siblingof(&entry, &entry)) {
        add_inlined(entry, files, address, positions);
        if (dwarf_tag(&entry) == DW_TAG_inlined_subroutine && dwarf_haspc(&entry, address) > 0) {
            const auto index = static_cast<size_t>(number(entry, DW_AT_call_file));
            if (const char* file = dwarf_filesrc(files, index, nullptr, nullptr)) {
                positions.push_back({file, number(entry, DW_AT_call_line)});
            }
        }
    }
}

// Innermost first. The units are searched in turn because clang writes no index of addresses.
std::vector<Position> positions_at(const std::string& path, uint64_t address) {
    std::vector<Position> positions;
    const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return positions;
    }
    Dwarf* dwarf = dwarf_begin(file, DWARF_C_READ);
    Dwarf_CU* unit = nullptr;
    Dwarf_Die root;
    while (positions.empty() &&
           dwarf_get_units(dwarf, unit, &unit, nullptr, nullptr, &root, nullptr) == 0) {
        Dwarf_Line* row =
            dwarf_haspc(&root, address) > 0 ? dwarf_getsrc_die(&root, address) : nullptr;
        const char* source = dwarf_linesrc(row, nullptr, nullptr);
        Dwarf_Files* files = nullptr;
        int line = 0;
        if (source != nullptr && dwarf_lineno(row, &line) == 0 &&
            dwarf_getsrcfiles(&root, &files, nullptr) == 0) {
            positions.push_back({source, static_cast<uint64_t>(line)});
            add_inlined(root, files, address, positions);
        }
    }
    dwarf_end(dwarf);
    close(file);
    return positions;
}

bool is_library_code(const std::string& file) {
    const fs::path path = file;
    const bool ours = (path.parent_path().filename() == "xmp" &&
                       (path.extension() == ".hpp" || path.filename() == "vendor_cache.h")) ||
                      file.ends_with("lib/check/entry/threads.cpp") ||
                      file.ends_with("lib/check/entry/signals.cpp") ||
                      file.find("lib/check/routing/") != std::string::npos ||
                      file.ends_with("lib/check/entry/std_threads.cpp");
    return ours || file.starts_with("/usr/include/") ||
           file.find("/include/c++/") != std::string::npos;
}

}  // namespace

__thread Calls calls;

Stack stack_from(const void* return_address) {
    Stack stack{return_address};
    for (unsigned frame = 1; frame < stack.size() && frame <= calls.depth; ++frame) {
        stack[frame] = calls.returns[(calls.depth - frame) % std::size(calls.returns)];
    }
    return stack;
}

std::string portable(const Stack& stack) {
    std::ostringstream out;
    for (const void* return_address : stack) {
        if (return_address != nullptr) {
            // The byte before it belongs to the call.
            Search search{reinterpret_cast<uintptr_t>(return_address) - 1, out};
            dl_iterate_phdr(describe_if_inside, &search);
        }
    }
    return out.str();
}

std::vector<std::string> source_lines(std::string_view frames) {
    constexpr size_t most = 4;
    std::istringstream in{std::string(frames)};
    std::vector<std::string> lines;
    std::string innermost;
    std::string address;
    std::string path;
    while (lines.size() < most && in >> address && std::getline(in >> std::ws, path)) {
        const auto positions = positions_at(path, std::stoull(address, nullptr, 16));
        if (positions.empty()) {
            // Further out is the C library's start-up code, as a rule.
            innermost = innermost.empty() ? path.append("+").append(address) : innermost;
            break;
        }
        for (const Position& position : positions) {
            const std::string file = position.file.lexically_normal();
            // Line 0 marks code that the optimiser made of several lines.
            const std::string text =
                file + ':' + (position.line != 0 ? std::to_string(position.line) : "?");
            innermost = innermost.empty() ? text : innermost;
            if (!is_library_code(file) && lines.size() < most) {
                lines.push_back(text);
            }
        }
    }
    if (lines.empty()) {
        lines.push_back(innermost.empty() ? "an unknown place" : innermost);
    }
    return lines;
}

std::string own_place(uintptr_t address) {
    static const Dwfl_Callbacks callbacks{dwfl_linux_proc_find_elf, [](auto...) { return -1; },
                                          nullptr, nullptr};
    std::ostringstream out;
    Dwfl* process = dwfl_begin(&callbacks);
    dwfl_linux_proc_report(process, getpid());
    dwfl_report_end(process, nullptr, nullptr);
    // The kernel lists most of the zeroed data as belonging to no file.
    std::pair<uintptr_t, std::ostringstream&> search{address, out};
    dwfl_getmodules(
        process,
        [](Dwfl_Module* module, void**, const char*, Dwarf_Addr, void* context) -> int {
            auto& [wanted, text] = *static_cast<decltype(search)*>(context);
            for (int index = dwfl_module_getsymtab(module); index-- > 0;) {
                GElf_Sym symbol;
                GElf_Addr start = 0;
                const char* name = dwfl_module_getsym_info(module, index, &symbol, &start, nullptr,
                                                           nullptr, nullptr);
                if (name != nullptr && GELF_ST_TYPE(symbol.st_info) == STT_OBJECT &&
                    wanted - start < symbol.st_size) {
                    text << '"' << name << "\" at offset " << wanted - start
                         << ", in static memory";
                    return DWARF_CB_ABORT;
                }
            }
            return DWARF_CB_OK;
        },
        &search, 0);
    dwfl_end(process);
    if (out.tellp() == 0) {
        out << "address 0x" << std::hex << address << ", on a stack or in the heap";
    }
    return out.str();
}

}  // namespace xmp::check
