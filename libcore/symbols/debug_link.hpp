#pragma once

#include <string_view>

#include "libcore/symbols/libdw.hpp"

namespace bulkhead::internal {

/// A `Dwfl_Callbacks::find_debuginfo` that looks where gdb does: by build id, and then by the name
/// in `.gnu_debuglink`. The search of elfutils would go on to download from `DEBUGINFOD_URLS`,
/// which some systems set for everyone.
int find_local_debug_file(Dwfl_Module* module, void** user_data, const char* name, Dwarf_Addr base,
                          const char* path, const char* link, GElf_Word checksum, char** found);

/// The bytes of a module's build id; none if it was linked without.
std::string_view build_id_of(const libdw& dw, Dwfl_Module* module);

}  // namespace bulkhead::internal
