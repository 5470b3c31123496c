#include "libcore/wire/shared_memory.hpp"

#include <sys/mman.h>

namespace bulkhead::internal {

unique_fd shared_memory::create_file(std::size_t size, const char* name) {
  auto file = memory_file({}, name);
  checked(::ftruncate(file.get(), static_cast<off_t>(size)), "size a worker's channel");
  checked(::fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL),
          "seal a worker's channel");
  return file;
}

shared_memory::shared_memory(int file, std::size_t size)
    : data_{static_cast<char*>(::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0))},
      size_{size} {
  if (data_ == MAP_FAILED) throw_errno("map a worker's channel");
  ::madvise(data_, size, MADV_DONTFORK);
}

shared_memory::~shared_memory() { ::munmap(data_, size_); }

}  // namespace bulkhead::internal
