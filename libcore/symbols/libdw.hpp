#pragma once

#include <elfutils/libdwfl.h>

namespace bulkhead::internal {

/// The functions of elfutils that are used. Linking to it would slow the start of every program,
/// and every fork of the spawner.
class libdw {
 public:
  /// Loads it the first time. Null if it is not installed.
  static const libdw* get();

 private:
  /// Converts to any function pointer.
  struct symbol {
    template <class Function>
    operator Function*() const {
      return reinterpret_cast<Function*>(address);
    }
    void* address;
  };

  explicit libdw(void* library) : library_{library} {}
  symbol find(const char* name);

  void* library_;
  bool is_whole_ = true;

 public:
#define BULKHEAD_FROM_LIBDW(name) decltype(&::name) name = find(#name)
  BULKHEAD_FROM_LIBDW(dwarf_attr_integrate);
  BULKHEAD_FROM_LIBDW(dwarf_child);
  BULKHEAD_FROM_LIBDW(dwarf_filesrc);
  BULKHEAD_FROM_LIBDW(dwarf_formstring);
  BULKHEAD_FROM_LIBDW(dwarf_formudata);
  BULKHEAD_FROM_LIBDW(dwarf_getfuncs);
  BULKHEAD_FROM_LIBDW(dwarf_getsrc_die);
  BULKHEAD_FROM_LIBDW(dwarf_getsrcfiles);
  BULKHEAD_FROM_LIBDW(dwarf_haspc);
  BULKHEAD_FROM_LIBDW(dwarf_lineno);
  BULKHEAD_FROM_LIBDW(dwarf_linesrc);
  BULKHEAD_FROM_LIBDW(dwarf_siblingof);
  BULKHEAD_FROM_LIBDW(dwarf_tag);
  BULKHEAD_FROM_LIBDW(dwfl_begin);
  BULKHEAD_FROM_LIBDW(dwfl_build_id_find_debuginfo);
  BULKHEAD_FROM_LIBDW(dwfl_end);
  BULKHEAD_FROM_LIBDW(dwfl_module_addrdie);
  BULKHEAD_FROM_LIBDW(dwfl_module_addrname);
  BULKHEAD_FROM_LIBDW(dwfl_module_build_id);
  BULKHEAD_FROM_LIBDW(dwfl_module_nextcu);
  BULKHEAD_FROM_LIBDW(dwfl_report_elf);
  BULKHEAD_FROM_LIBDW(dwfl_report_end);
#undef BULKHEAD_FROM_LIBDW
};

}  // namespace bulkhead::internal
