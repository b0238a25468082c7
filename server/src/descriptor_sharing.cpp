#include "server/src/descriptor_sharing.hpp"

namespace nrs::server {

std::shared_ptr<const io::File> DescriptorSharing::share(const std::string& path, io::File fresh) {
  const Key key{path, fresh.device(), fresh.object(), fresh.size(), fresh.is_settled()};
  const std::lock_guard lock(mutex_);
  Copies& copies = open_[key];
  if (copies.files.size() >= kMaxForEachFile) {
    if (auto shared = copies.files[copies.turn++ % copies.files.size()].lock()) return shared;
  }
  std::shared_ptr<const io::File> own(new io::File(std::move(fresh)),
                                      [this, key](const io::File* file) {
                                        delete file;
                                        forget_closed(key);
                                      });
  copies.files.push_back(own);
  return own;
}

void DescriptorSharing::forget_closed(const Key& key) {
  const std::lock_guard lock(mutex_);
  auto& files = open_[key].files;
  std::erase_if(files, [](const auto& file) { return file.expired(); });
  if (files.empty()) open_.erase(key);
}

}  // namespace nrs::server
