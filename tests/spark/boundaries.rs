//! Where a session and a job end. Spark ends an idle Python worker after a minute, which one test
//! awaits, so this module's name puts it first.

use std::net::TcpListener;
use std::{fs, thread};

use udf_runtime::spark_connect::{SparkSession, col};
use udf_runtime::{Context, ErrorKind, udf};

use crate::{
    assert_mentions, files_of_session, has_ended, ids, new_session, scratch_file, spark, wait_until,
};

#[udf]
#[test]
fn two_sessions_share_nothing_and_their_workers_end_with_them() {
    let sessions = [new_session(), new_session()];
    let contexts = sessions.each_ref().map(|session| Context::spark(session).unwrap());
    let secrets = [0, 1].map(|index| contexts[index].broadcast(index).unwrap());
    let looks = secrets.each_ref().map(|secret| {
        #[udf]
        let look = |_: i32| (*secret.value(), std::process::id(), files_of_session());
        look
    });
    let seen = [0, 1].map(|index| contexts[index].map(&looks[index], [0]).unwrap().remove(0));

    for (index, (secret, _, files)) in seen.iter().enumerate() {
        let count = |part| files.iter().filter(|name| name.contains(part)).count();
        assert_eq!((*secret, count("-broadcast-"), count("-program-")), (index, 1, 1), "{files:?}");
    }
    assert_ne!(seen[0].1, seen[1].1);
    assert_eq!(contexts[0].map(&looks[1], [0]).unwrap_err().kind(), ErrorKind::OtherContext);

    sessions.iter().for_each(|session| session.stop().unwrap());
    assert_eq!(contexts[0].map(&looks[0], [0]).unwrap_err().kind(), ErrorKind::Spark);
    secrets[0].destroy().unwrap();
    wait_until(|| seen.iter().all(|(_, process, _)| has_ended(&process.to_string())));
}

#[udf]
#[test]
fn a_cancelled_job_ends_its_worker() {
    let session = new_session();
    let ctx = Context::spark(&session).unwrap();
    let note = scratch_file("cancelled");
    #[udf]
    let stuck = |_: i64| -> i64 {
        fs::write(&note, std::process::id().to_string()).unwrap();
        loop {
            thread::park();
        }
    };
    let frame = ids(&session, 1, 1).select([ctx.column(&stuck, [col("id")]).unwrap()]);
    let fails = thread::spawn(move || frame.collect().is_err());

    let process = || fs::read_to_string(&note).unwrap_or_default();
    wait_until(|| !process().is_empty());
    assert!(!has_ended(&process()));
    session.interrupt_all().unwrap();
    assert!(fails.join().unwrap());
    wait_until(|| has_ended(&process()));
    session.stop().unwrap();
}

#[test]
fn a_context_turns_off_only_the_settings_that_nobody_chose() {
    let columnar = "spark.sql.execution.arrow.pythonUDF.columnarInput.enabled";
    let plan_cache = "spark.connect.session.planCache.enabled";
    let settings = |session: &SparkSession| {
        [columnar, plan_cache].map(|key| session.conf().get(key).unwrap().unwrap())
    };
    assert_eq!(settings(spark().0), ["false", "false"]);

    let session = new_session();
    session.conf().set(columnar, "true").unwrap();
    Context::spark(&session).unwrap();
    assert_eq!(settings(&session), ["true", "false"]);
    session.stop().unwrap();
}

#[test]
fn a_server_that_hangs_up_is_an_error() {
    udf_runtime::init();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let remote = format!("sc://{}", listener.local_addr().unwrap());
    thread::spawn(move || listener.incoming().for_each(drop));
    let session = SparkSession::builder().remote(&remote).get_or_create().unwrap();
    assert_mentions(&Context::spark(&session).unwrap_err(), &["the server's address"]);
}
