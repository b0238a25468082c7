#include "server/src/storage/descriptor_cache.hpp"

namespace nrs::server {

std::shared_ptr<const io::File> DescriptorCache::share(const std::string& path, io::File fresh) {
  const Key key{path, fresh.device(), fresh.object(), fresh.size(), fresh.is_settled()};
  const std::lock_guard lock(mutex_);
  Descriptors& known = open_[key];
  if (known.files.size() >= kMaxForEachFile) {
    if (auto shared = known.files[known.turn++ % known.files.size()].lock()) return shared;
  }
  std::shared_ptr<const io::File> own(new io::File(std::move(fresh)),
                                      [this, key](const io::File* file) {
                                        delete file;
                                        forget_closed(key);
                                      });
  known.files.push_back(own);
  return own;
}

void DescriptorCache::forget_closed(const Key& key) {
  const std::lock_guard lock(mutex_);
  auto& files = open_[key].files;
  std::erase_if(files, [](const auto& file) { return file.expired(); });
  if (files.empty()) open_.erase(key);
}

}  // namespace nrs::server
