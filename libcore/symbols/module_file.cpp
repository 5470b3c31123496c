#include "libcore/symbols/module_file.hpp"

#include <dwarf.h>

#include <algorithm>
#include <filesystem>

#include "libcore/process/own_program.hpp"
#include "libcore/symbols/build_id.hpp"
#include "libcore/symbols/debug_link.hpp"
#include "libcore/symbols/trust.hpp"

namespace bulkhead::internal {
namespace {

std::string recorded_form_of(std::string_view build_id) {
  return in_hexadecimal(build_id).substr(0, recorded_trace::longest_build_id);
}

struct candidate {
  std::string path;
  /// The path comes from another process, and is not trusted.
  bool is_hint = false;
};

std::vector<candidate> candidates_for(const recorded_trace::module_name& wanted) {
  struct search {
    const std::string& id;
    const char* found = nullptr;
  } loaded{wanted.build_id};
  const auto is_it = [](dl_phdr_info* one, std::size_t, void* data) {
    auto& state = *static_cast<search*>(data);
    const auto id = build_id_in({one->dlpi_phdr, one->dlpi_phnum}, one->dlpi_addr);
    if (recorded_form_of(id) == state.id) state.found = one->dlpi_name;
    return state.found != nullptr ? 1 : 0;
  };
  std::vector<candidate> all;
  if (!loaded.id.empty() && ::dl_iterate_phdr(is_it, &loaded) != 0) {
    const std::string path = *loaded.found != '\0' ? loaded.found : own_program().program;
    // By its real name first, since separate debug information may lie beside it.
    std::error_code gone;
    all = {{std::filesystem::canonical(path, gone)}, {path}};
  }
  if (wanted.path.starts_with('/')) all.push_back({wanted.path, true});
  if (loaded.id.size() > 2) {
    all.push_back({"/usr/lib/debug/.build-id/" + loaded.id.substr(0, 2) + '/' +
                   loaded.id.substr(2) + ".debug"});
  }
  return all;
}

/// Looked at before it is opened, which can have effects on a device or a FIFO.
unique_fd open_if_harmless(const candidate& file) {
  const unique_fd place{::open(file.path.c_str(), O_PATH | O_CLOEXEC)};
  struct stat status{};
  if (::fstat(place.get(), &status) != 0 || !S_ISREG(status.st_mode) || status.st_size == 0 ||
      (file.is_hint && !file_trust::covers(status))) {
    return {};
  }
  const auto same = path_of_descriptor(place.get());
  return unique_fd{::open(same.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
}

}  // namespace

module_file::module_file(const libdw& dw, const recorded_trace::module_name& wanted)
    : dw_{dw}, callbacks_{std::make_unique<Dwfl_Callbacks>()}, session_{nullptr, dw.dwfl_end} {
  callbacks_->find_debuginfo = find_local_debug_file;
  for (const auto& one : candidates_for(wanted)) {
    if (take(open_if_harmless(one), one.path, wanted.build_id)) return;
  }
}

bool module_file::take(unique_fd file, const std::string& path, const std::string& build_id) {
  if (!file) return false;
  session_.reset(dw_.dwfl_begin(callbacks_.get()));
  if (!session_) return false;
  auto* module = dw_.dwfl_report_elf(session_.get(), "", path.c_str(), file.get(), 0, true);
  if (module == nullptr) return false;
  file.release();
  dw_.dwfl_report_end(session_.get(), nullptr, nullptr);

  if (recorded_form_of(build_id_of(dw_, module)) != build_id) return false;
  module_ = module;
  return true;
}

std::vector<source_place> module_file::look_up(std::uint64_t offset) {
  std::vector<source_place> places(1);
  if (!is_found()) return places;
  Dwarf_Addr bias = 0;
  if (Dwarf_Die* unit = unit_at(offset, bias)) {
    if (Dwarf_Line* row = dw_.dwarf_getsrc_die(unit, offset - bias)) {
      int line = 0;
      dw_.dwarf_lineno(row, &line);
      places.back() = {.file = whole_path(dw_.dwarf_linesrc(row, nullptr, nullptr), unit),
                       .line = static_cast<std::uint32_t>(line)};
    }
    for (auto& call : inlined_at(unit, offset - bias)) {
      const char* name = text_of(&call, DW_AT_linkage_name);
      places.back().symbol = *name != '\0' ? name : text_of(&call, DW_AT_name);
      places.push_back(caller_of(&call, unit));
    }
  }
  if (const char* name = dw_.dwfl_module_addrname(module_, offset)) {
    const std::string_view versioned = name;
    places.back().symbol = versioned.substr(0, versioned.find('@'));
  }
  return places;
}

Dwarf_Die* module_file::unit_at(Dwarf_Addr address, Dwarf_Addr& bias) const {
  const auto holds_it = [&](Dwarf_Die* unit) { return dw_.dwarf_haspc(unit, address - bias) > 0; };
  Dwarf_Die* unit = dw_.dwfl_module_addrdie(module_, address, &bias);
  if (unit != nullptr && holds_it(unit)) return unit;
  // Clang leaves its units out of the index.
  unit = dw_.dwfl_module_nextcu(module_, nullptr, &bias);
  while (unit != nullptr && !holds_it(unit)) unit = dw_.dwfl_module_nextcu(module_, unit, &bias);
  return unit;
}

/// `dwarf_getscopes` misses functions that lie within namespaces or other functions, as lambdas do.
std::vector<Dwarf_Die> module_file::inlined_at(Dwarf_Die* unit, Dwarf_Addr address) {
  const auto [known, is_new] = functions_.try_emplace(unit);
  auto& functions = known->second;
  const auto collect = [](Dwarf_Die* one, void* all) -> int {
    static_cast<std::vector<Dwarf_Die>*>(all)->push_back(*one);
    return DWARF_CB_OK;
  };
  if (is_new) dw_.dwarf_getfuncs(unit, collect, &functions, 0);

  const auto holds_it = [&](Dwarf_Die& scope) { return dw_.dwarf_haspc(&scope, address) > 0; };
  const auto function = std::ranges::find_if(functions, holds_it);
  std::vector<Dwarf_Die> calls;
  if (function == functions.end()) return calls;
  Dwarf_Die scope{};
  for (int status = dw_.dwarf_child(&*function, &scope); status == 0;) {
    if (!holds_it(scope)) {
      status = dw_.dwarf_siblingof(&scope, &scope);
      continue;
    }
    if (dw_.dwarf_tag(&scope) == DW_TAG_inlined_subroutine) calls.insert(calls.begin(), scope);
    status = dw_.dwarf_child(&scope, &scope);
  }
  return calls;
}

source_place module_file::caller_of(Dwarf_Die* inlined, Dwarf_Die* unit) const {
  Dwarf_Files* files = nullptr;
  if (dw_.dwarf_getsrcfiles(unit, &files, nullptr) != 0) return {};
  const char* file =
      dw_.dwarf_filesrc(files, number_of(inlined, DW_AT_call_file), nullptr, nullptr);
  return {.file = whole_path(file, unit),
          .line = static_cast<std::uint32_t>(number_of(inlined, DW_AT_call_line))};
}

std::string module_file::whole_path(const char* file, Dwarf_Die* unit) const {
  if (file == nullptr) return {};
  const std::filesystem::path built_in = text_of(unit, DW_AT_comp_dir);
  return (built_in.is_absolute() ? built_in / file : file).lexically_normal();
}

const char* module_file::text_of(Dwarf_Die* entry, unsigned attribute) const {
  Dwarf_Attribute value{};
  const char* text = dw_.dwarf_formstring(dw_.dwarf_attr_integrate(entry, attribute, &value));
  return text != nullptr ? text : "";
}

Dwarf_Word module_file::number_of(Dwarf_Die* entry, unsigned attribute) const {
  Dwarf_Attribute value{};
  Dwarf_Word number = 0;
  dw_.dwarf_formudata(dw_.dwarf_attr_integrate(entry, attribute, &value), &number);
  return number;
}

}  // namespace bulkhead::internal
