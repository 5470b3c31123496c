#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "libcore/os/file.hpp"
#include "libcore/symbols/libdw.hpp"
#include "libcore/values/recorded_trace.hpp"

namespace bulkhead::internal {

struct source_place {
  /// Still mangled.
  std::string symbol{};
  std::string file{};
  std::uint32_t line = 0;
};

/// The symbols and debug information of one program or library.
class module_file {
 public:
  /// Looks among this process's own modules, at the path, and among the system's debug files.
  /// Only a file with the same build id will do.
  module_file(const libdw& dw, const recorded_trace::module_name& wanted);

  bool is_found() const { return module_ != nullptr; }

  /// The calls that were inlined at this address, innermost first, and then the function itself.
  std::vector<source_place> look_up(std::uint64_t offset);

 private:
  bool take(unique_fd file, const std::string& path, const std::string& build_id);
  Dwarf_Die* unit_at(Dwarf_Addr address, Dwarf_Addr& bias) const;
  std::vector<Dwarf_Die> inlined_at(Dwarf_Die* unit, Dwarf_Addr address);
  source_place caller_of(Dwarf_Die* inlined, Dwarf_Die* unit) const;
  std::string whole_path(const char* file, Dwarf_Die* unit) const;
  const char* text_of(Dwarf_Die* entry, unsigned attribute) const;
  Dwarf_Word number_of(Dwarf_Die* entry, unsigned attribute) const;

  const libdw& dw_;
  std::unique_ptr<Dwfl_Callbacks> callbacks_;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_;
  Dwfl_Module* module_ = nullptr;
  /// Of each unit that has been searched.
  std::map<Dwarf_Die*, std::vector<Dwarf_Die>> functions_;
};

}  // namespace bulkhead::internal
