#include "actors/state/file_claim.hpp"

#include <set>
#include <stdexcept>

#include "libcore/base/mutex.hpp"
#include "libcore/os/file.hpp"

namespace bulkhead::internal {
namespace {

using inode = std::pair<dev_t, ino_t>;

/// Never destroyed, since a runtime may be a global.
guarded<std::set<inode>>& claimed_files() {
  static auto& all = *new guarded<std::set<inode>>;
  return all;
}

[[noreturn]] void throw_taken() {
  throw std::runtime_error{"it is locked by another runtime; end that one, or name another file"};
}

/// SQLite locks bytes far from the first. This lock belongs to the open file, so the end of the
/// process releases it.
void lock_first_byte(int file) {
  struct flock first{};
  first.l_type = F_WRLCK;
  first.l_len = 1;
  if (::fcntl(file, F_OFD_SETLK, &first) == 0) return;
  errno == EAGAIN || errno == EACCES ? throw_taken() : throw_errno("lock it");
}

void unlock_first_byte(int file) {
  struct flock first{};
  first.l_type = F_UNLCK;
  first.l_len = 1;
  ::fcntl(file, F_OFD_SETLK, &first);
}

}  // namespace

file_claim::file_claim(const std::string& path) {
  claimed_files().with([&](std::set<inode>& claimed) {
    // Before it is opened, which would cost the other runtime of this process its locks.
    if (struct stat found{}; ::stat(path.c_str(), &found) == 0) {
      if (!S_ISREG(found.st_mode)) throw std::runtime_error{"it is no regular file; name one"};
      if (claimed.contains({found.st_dev, found.st_ino})) throw_taken();
    }
    unique_fd file{checked(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR),
                           "open it for writing")};
    lock_first_byte(file.get());
    const auto status = status_of(file.get());
    const inode own{status.st_dev, status.st_ino};
    descriptor_.reset(new int{file.release()}, [own](const int* descriptor) {
      claimed_files().with([&](std::set<inode>& all) {
        // A child of `fork` may still have the file open.
        unlock_first_byte(*descriptor);
        ::close(*descriptor);
        all.erase(own);
      });
      delete descriptor;
    });
    claimed.insert(own);
  });
}

bool file_claim::is_deleted() const { return status_of(*descriptor_).st_nlink == 0; }

std::string file_claim::first_bytes(std::size_t count) const {
  std::string bytes(count, '\0');
  const auto size = checked(::pread(*descriptor_, bytes.data(), count, 0), "read it");
  bytes.resize(static_cast<std::size_t>(size));
  return bytes;
}

}  // namespace bulkhead::internal
