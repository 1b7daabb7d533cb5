use tailrace_api::Checkup;

use super::*;

/// A stage whose pod `a` has been ready for a while.
struct Story {
    judge: Judge,
    now: Instant,
    generation: i64,
    answers: BTreeMap<String, Answer>,
    pulse: Pulse,
}

fn pod(name: &str, life: Life, deaths: i32) -> Seen {
    Seen { name: name.into(), life, deaths, last_death: Some(Cause::Crashed.because("no disk")), ..Seen::default() }
}

impl Story {
    fn new() -> Self {
        let now = Instant::now();
        let pulse = Pulse { broker_since: Some(now), progressed: None, ..Pulse::default() };
        let mut story = Self { judge: Judge::default(), now, generation: 1, answers: BTreeMap::new(), pulse };
        story.after(0, &[pod("a", Life::Ready, 0)]);
        story.after(20, &[pod("a", Life::Ready, 0)]);
        story
    }

    /// The causes of new failures, and the pods to replace.
    fn after(&mut self, seconds: u32, pods: &[Seen]) -> (Vec<Cause>, Vec<String>) {
        self.now += seconds * SECOND;
        let rolled_out = !pods.is_empty() && pods.iter().all(|pod| pod.life == Life::Ready);
        let Self { now, generation, pulse, .. } = *self;
        let verdict = self.judge.look(&Scene { now, pods, answers: &self.answers, generation, rolled_out, pulse });
        (verdict.failures.into_iter().map(|(_, failure)| failure.cause).collect(), verdict.replace)
    }

    /// What comes of a pod that is unready for a while and gives this answer.
    fn unready(&mut self, seconds: u32, answer: Option<Answer>) -> (Vec<Cause>, Vec<String>) {
        self.answers = answer.into_iter().map(|answer| ("a".into(), answer)).collect();
        assert_eq!(self.after(1, &[pod("a", Life::Unready, 0)]), NOTHING);
        self.after(seconds, &[pod("a", Life::Unready, 0)])
    }
}

const NOTHING: (Vec<Cause>, Vec<String>) = (Vec::new(), Vec::new());

fn cut_off() -> Option<Answer> {
    Some(Answer::Said(Checkup { cut_off: true, ..Checkup::default() }))
}

#[test]
fn the_kubelet_has_the_first_restart_and_a_new_pod_the_second() {
    let mut story = Story::new();
    assert_eq!(story.after(1, &[pod("a", Life::Down, 1)]), (vec![Cause::Crashed], vec![]));
    assert_eq!(story.after(1, &[pod("a", Life::Ready, 1)]), NOTHING);
    assert_eq!(story.after(1, &[pod("a", Life::Down, 2)]), (vec![Cause::Crashed], vec!["a".into()]));
    assert_eq!(story.after(1, &[pod("b", Life::Ready, 0)]), NOTHING);
}

#[test]
fn a_failure_that_repeats_backs_off_until_the_stage_commits_again() {
    let mut story = Story::new();
    story.after(1, &[pod("a", Life::Down, 1)]);
    story.after(1, &[pod("a", Life::Down, 2)]);
    assert!(!story.judge.is_degraded(story.now));
    story.after(1, &[pod("b", Life::Down, 1)]);
    assert_eq!(story.after(1, &[pod("b", Life::Down, 2)]), (vec![Cause::Crashed], vec![]));
    assert_eq!(story.after(9, &[pod("b", Life::Down, 2)]), NOTHING);
    assert_eq!(story.after(1, &[pod("b", Life::Down, 2)]), (vec![], vec!["b".into()]));
    assert!(story.judge.is_degraded(story.now));

    story.pulse.progressed = Some(story.now);
    story.after(1, &[pod("c", Life::Ready, 0)]);
    assert!(!story.judge.is_degraded(story.now));
    assert_eq!(story.after(1, &[pod("c", Life::Down, 2)]).1, ["c"]);
}

#[test]
fn a_pod_that_the_deployment_removes_has_not_failed() {
    let mut story = Story::new();
    story.generation += 1;
    assert_eq!(story.after(1, &[pod("b", Life::Ready, 0)]), NOTHING);
    assert_eq!(story.after(5, &[]), (vec![Cause::Deleted], vec![]));
}

#[test]
fn a_pod_that_is_frozen_stalled_or_cut_off_is_replaced() {
    let stalled = Checkup { stalled: true, trouble: Some("slow".into()), ..Checkup::default() };
    for (answer, cause) in
        [(Some(Answer::Mute), Cause::Frozen), (Some(Answer::Said(stalled)), Cause::Stalled), (cut_off(), Cause::CutOff)]
    {
        assert_eq!(Story::new().unready(2, answer.clone()), NOTHING);
        assert_eq!(Story::new().unready(3, answer), (vec![cause], vec!["a".into()]));
    }
}

#[test]
fn a_pod_on_a_silent_node_is_replaced_only_if_it_stays_silent_too() {
    let (mut story, lost) = (Story::new(), [pod("a", Life::Lost, 0)]);
    assert_eq!((story.after(1, &lost), story.after(14, &lost)), (NOTHING, NOTHING));
    story.answers.insert("a".into(), Answer::Said(Checkup::default()));
    assert_eq!(story.after(3600, &lost), NOTHING);
    story.answers.clear();
    assert_eq!(story.after(1, &lost), NOTHING);
    assert_eq!(story.after(15, &lost), (vec![Cause::NodeLost], vec!["a".into()]));
}

#[test]
fn a_slow_restore_an_outage_or_a_network_policy_is_no_stall() {
    let sink_is_down = Checkup { trouble: Some("PostgreSQL: refused".into()), ..Checkup::default() };
    for answer in [Some(Answer::Said(Checkup::default())), Some(Answer::Said(sink_is_down)), None] {
        assert_eq!(Story::new().unready(3600, answer), NOTHING);
    }
    let mut story = Story::new();
    story.pulse.broker_since = None;
    assert_eq!(story.unready(3600, cut_off()), NOTHING);
    story.pulse.broker_since = Some(story.now);
    assert_eq!(story.unready(8, cut_off()), NOTHING);
}

#[test]
fn a_pod_that_lingers_on_a_lost_node_is_removed() {
    let leaving = |life| Seen { leaving: Some(Cause::Deleted.because("it was deleted")), ..pod("a", life, 0) };
    assert_eq!(Story::new().after(1, &[leaving(Life::Lost)]).1, ["a"]);
    assert_eq!(Story::new().after(1, &[leaving(Life::Unready)]).1, NOTHING.1);
}
