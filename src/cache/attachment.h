#pragma once

#include <vector>

#include "cache/core.h"

namespace nearfs::cache {

// A core, and what it does as its session comes and goes, and as the origin speaks. Used only from
// the event executor.
class Attachment final : public Session::Listener {
 public:
  Attachment(const Cache::Options& options, Cache::Environment environment, Incarnation incarnation)
      : core_(options, environment, *this, incarnation) {}

  Core& core() { return core_; }

  void Await(Cache::Done done);

  void AddClaims(wire::Attach& attach) override;
  wire::Backlog GetBacklog() override;
  void OnMark(const wire::Mark& mark) override { core_.folder.NoteMark(mark); }
  void OnAttached(const wire::Attached& attached) override;
  void OnAnswer(const wire::Request& request, const wire::Answer& answer) override;
  void OnMessage(const wire::ToCache& message) override;
  void OnDisconnected() override;
  void OnLeaseValid() override;
  void OnLeaseLapsed() override;
  void OnLeaseLost() override;
  void OnRefused() override;

 private:
  void ReturnSpace();
  void FlushForOrigin(uint64_t number);

  Core core_;
  std::vector<Cache::Done> awaiting_;
};

}  // namespace nearfs::cache
